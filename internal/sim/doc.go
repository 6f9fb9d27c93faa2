// Package sim runs the laws of package control in the paper's round model.
//
// In each round some clients ping. The server takes σ of the pings, chosen
// uniformly, and may answer them. The rest are shed, and get no answer.
//
// A run is a function of its Config and seed. Its cost follows the pings that
// are sent: rounds without one pass in a single step, and the clients of a flood
// move as one until the server answers them.
package sim
