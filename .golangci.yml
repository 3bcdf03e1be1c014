version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - lll
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    gocritic:
      disable-all: true
      enabled-checks:
        - ruleguard
      settings:
        ruleguard:
          failOn: all
          rules: ${base-path}/engine/testkit/lintrules/rules.go
    lll:
      line-length: 120
      tab-width: 4
    misspell:
      ignore-rules:
        - mosquitto
        - pwoer
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
run:
  relative-path-mode: gomod
  allow-parallel-runners: true
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
  uniq-by-line: false
