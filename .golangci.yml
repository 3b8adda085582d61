version: "2"

linters:
  default: none
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errcheck
    - errorlint
    - gocritic
    - govet
    - ineffassign
    - misspell
    - nolintlint
    - revive
    - staticcheck
    - unconvert
    - unused

  settings:
    # Imports run downward only: cmd > server > tiering, foreignlun > layout > raid.
    depguard:
      rules:
        raid:
          files: ["${base-path}/raid/**"]
          deny:
            - &layout {pkg: github.com/slabd/slabd/layout, desc: imports run downward only}
            - &tiering {pkg: github.com/slabd/slabd/tiering, desc: imports run downward only}
            - &foreignlun {pkg: github.com/slabd/slabd/foreignlun, desc: imports run downward only}
            - &server {pkg: github.com/slabd/slabd/server, desc: imports run downward only}
            - &cmd {pkg: github.com/slabd/slabd/cmd, desc: imports run downward only}
        layout:
          files: ["${base-path}/layout/**"]
          deny: [*tiering, *foreignlun, *server, *cmd]
        tiering:
          files: ["${base-path}/tiering/**"]
          deny: [*foreignlun, *server, *cmd]
        foreignlun:
          files: ["${base-path}/foreignlun/**"]
          deny: [*tiering, *server, *cmd]
        server:
          files: ["${base-path}/server/**"]
          deny: [*cmd]
        protocols:
          files:
            - "${base-path}/server/internal/{disk,nbd,iscsi,scsi}/**"
            - "${base-path}/internal/*wire/**"
          deny:
            - {pkg: github.com/slabd/slabd/raid, desc: a protocol knows only a Disk}
            - {pkg: github.com/slabd/slabd/layout, desc: a protocol knows only a Disk}
            - {pkg: github.com/slabd/slabd/tiering, desc: a protocol knows only a Disk}
            - {pkg: github.com/slabd/slabd/foreignlun, desc: a protocol knows only a Disk}
        shared:
          files: ["${base-path}/internal/**"]
          deny: [*server, *cmd]
    errcheck:
      exclude-functions:
        # Text for a person: there is nobody to tell if it cannot be shown.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gocritic:
      disabled-checks: [appendAssign, ifElseChain]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
        - name: error-naming
        - name: error-return
        - name: error-strings
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: unreachable-code
        - name: var-declaration

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
