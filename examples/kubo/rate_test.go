package main

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goodRates = map[string]float64{
	"2MB": 2e6, "2 MB": 2e6, " 2\u00a0MB\r\n": 2e6, "2MB/s": 2e6, "2 MB / sec": 2e6, "2MB/S": 2e6, "2MBps": 2e6,
	"2 Mbytes/s": 2e6, "2000000": 2e6, "2000kB": 2e6, "2000KB": 2e6, ".5MB": 5e5, "1.5GB": 1.5e9,
	"2 MiB": 2 << 20, "512KiB/s": 512 << 10,
	"2Mbit": 250e3, "2 Mbit/s": 250e3, "2mbit": 250e3, "2MBit": 250e3, "2Mbps": 250e3, "800kbps": 100e3,
	"10kB": leastRate, "1TB": mostRate,
}

var badRates = map[string]string{
	"": "empty", " ": "empty", "-2MB": "negative", "1,5MB": "comma", "1,500kB": "comma",
	"2mb": "write 2MB or 2Mbit", "2Mb/s": "write 2MB or 2Mbit", "2M": "write 2MB or 2Mbit", "2mib": "write 2MiB or 2Mibit",
	"unlimited": "number", "MB": "number", `"2MB"`: "number",
	"2MB/h": `unknown unit "MB/h"`, "2XB": `unknown unit "XB"`, "2MBPS": "unknown unit", "1.2.3MB": "unknown unit",
	"0": "0 bytes a second", "2000": "2000 bytes a second", "16kbit": "the least is 10 kB",
	"2TB": "the most", "99999999999999999999TB": "the most",
}

func TestRatesAsPeopleWriteThem(t *testing.T) {
	for text, want := range goodRates {
		got, err := parseRate(text)
		assert.NoError(t, err, "%q", text)
		assert.Equal(t, want, got, "%q", text)
	}
	for text, cause := range badRates {
		_, err := parseRate(text)
		assert.ErrorContains(t, err, cause, "%q", text)
	}
}

func FuzzParseRate(f *testing.F) {
	for text := range goodRates {
		f.Add(text)
	}
	for text := range badRates {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rate, err := parseRate(text)
		if err != nil {
			return
		}
		require.True(t, leastRate <= rate && rate <= mostRate, "%v is out of range", rate)
		again, err := parseRate(strconv.FormatFloat(8*rate, 'f', -1, 64) + " bit/s")
		require.NoError(t, err)
		require.Equal(t, rate, again)
	})
}
