// Package control holds the control laws and the machines around them. Each is
// a pure state machine: time and randomness are passed in, and none is safe for
// concurrent use.
package control
