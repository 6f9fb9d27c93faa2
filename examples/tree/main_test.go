package main

import (
	"testing"

	"github.com/sluice-p2p/sluice/examples/internal/demotest"
)

func TestMain(m *testing.M) { demotest.Main(m, main) }

func TestDemo(t *testing.T)         { demotest.Demo(t, example) }
func TestProcesses(t *testing.T)    { demotest.Processes(t) }
func TestBadAddresses(t *testing.T) { demotest.BadAddresses(t, example) }
