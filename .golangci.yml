version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      exclude-functions:
        # A reset is how a failure is reported; its own error adds nothing.
        - (github.com/libp2p/go-libp2p/core/network.MuxedStream).Reset
        - (github.com/libp2p/go-libp2p/core/network.Stream).Reset
        - (github.com/libp2p/go-libp2p/core/network.Stream).ResetWithError
        - (*github.com/sluice-p2p/sluice/internal/stream.inbound).Reset
        - (*github.com/sluice-p2p/sluice/internal/stream.outbound).Reset
        - (*github.com/sluice-p2p/sluice/internal/stream.inbound).ResetWithError
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
    - goimports
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
