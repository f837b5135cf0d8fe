version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gochecknoglobals
    - gochecknoinits
    - gocritic
    - gocyclo
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        cache:
          files: ["**/cache/**"]
          deny:
            - { pkg: rbhorst/agent, desc: imports run from the agent to the cache }
            - { pkg: rbhorst/overlay, desc: imports run from the overlay to the cache }
        feeds:
          files: ["**/feeds/**"]
          deny:
            - { pkg: rbhorst/agent, desc: imports run from the agent to the feeds }
            - { pkg: rbhorst/cache, desc: the feeds give plain values }
            - { pkg: rbhorst/overlay, desc: the feeds give plain values }
        overlay:
          files: ["**/overlay/**"]
          deny:
            - { pkg: rbhorst/agent, desc: imports run from the agent to the overlay }
        product:
          files: ["**/agent/**", "**/cache/**", "**/feeds/**", "**/overlay/**"]
          list-mode: lax
          allow: [rbhorst/scripts/bubble] # for their tests
          deny:
            - { pkg: rbhorst/scripts, desc: scripts never run on a router }
            - { pkg: html/template, desc: it adds megabytes to the binary }
            - { pkg: text/template, desc: it adds megabytes to the binary }
    gocyclo:
      min-complexity: 25
    nolintlint:
      require-explanation: true
  exclusions:
    presets:
      - std-error-handling # Close of what was only read, and printing
    rules:
      # A test's fake servers and its damage to files fail by what the test then sees.
      - path: _test\.go
        linters: [errcheck, gochecknoglobals]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
