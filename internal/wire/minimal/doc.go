// Package minimal tests the claim that docs/wire.md is enough to write a sender.
// Its tests hold one that shares no code with Sluice, and run it against a real server.
package minimal
