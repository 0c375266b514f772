version: "2"

run:
  tests: true
  allow-serial-runners: true

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - intrange
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign

  exclusions:
    rules:
      # A test's clean-up has nobody to report a failed Close to.
      - path: _test\.go$
        linters: [errcheck]
        text: \.Close` is not checked

  settings:
    nolintlint:
      require-explanation: true
      require-specific: true

    revive:
      rules:
        - name: blank-imports
        - name: context-as-argument
          arguments:
            - allow-types-before: "*testing.T,*testing.B,testing.TB"
        - name: context-keys-type
        - name: dot-imports
        - name: error-return
        - name: error-strings
        - name: errorf
        - name: increment-decrement
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unreachable-code
        - name: var-declaration

    depguard:
      rules:
        # The benchmark needs bare AES-GCM for its baseline.
        sealing:
          files: [$all, "!$test", "!**/internal/seal/**", "!**/internal/bench/**"]
          deny:
            - {pkg: crypto/aes, desc: &sealing only internal/seal handles keys and ciphers}
            - {pkg: crypto/cipher, desc: *sealing}
            - {pkg: crypto/hkdf, desc: *sealing}

        # Faces stand on shared packages, never on each other. Only cmd, bench and demo join them.
        cache-apart:
          files: ["**/internal/cache/**", "${config-path}/cache/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs, desc: &faces a face never imports another}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql, desc: *faces}
        sql-apart:
          files: ["**/internal/sql/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/cache, desc: *faces}
            - {pkg: github.com/cloakroom/cloakroom/internal/cache, desc: *faces}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs, desc: *faces}
        fs-apart:
          files: ["**/internal/fs/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/cache, desc: *faces}
            - {pkg: github.com/cloakroom/cloakroom/internal/cache, desc: *faces}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql, desc: *faces}
        # Any new folder in internal counts as shared.
        shared:
          files: ["**/internal/**", "!**/internal/{cache,sql,fs,bench,demo}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/cache, desc: &shared a shared package imports no face}
            - {pkg: github.com/cloakroom/cloakroom/internal/cache, desc: *shared}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql, desc: *shared}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs, desc: *shared}
        below-bench-and-demo:
          files: ["!$test", "**/internal/**", "${config-path}/cache/**", "!**/internal/{bench,demo,fs/fstest}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/bench, desc: &joins it would bring the other faces along}
            - {pkg: github.com/cloakroom/cloakroom/internal/demo, desc: *joins}

        # The cache's layers, from the top. None imports one above it:
        # service, (server, ring, direct), protocol, verb, store, (index, ordered), (heap, merkle), (journal, region).
        # Each rule names a layer and lists the folders below it.
        below-service:
          files: ["!$test", "**/internal/cache/**", "!**/internal/cache/{service,serveflags}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/cache/service, desc: &layering a layer never imports one above it}
        below-server:
          files:
            - "!$test"
            - "**/internal/cache/{protocol,verb,store,index,ordered,heap,merkle,journal,region}/**"
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/cache/server, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/cache/ring, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/cache/direct, desc: *layering}
        below-protocol:
          files:
            - "!$test"
            - "**/internal/cache/{verb,store,index,ordered,heap,merkle,journal,region}/**"
          deny:
            - pkg: github.com/cloakroom/cloakroom/internal/cache/protocol
              desc: *layering
        below-verb:
          files:
            - "!$test"
            - "**/internal/cache/{store,index,ordered,heap,merkle,journal,region}/**"
          deny:
            - pkg: github.com/cloakroom/cloakroom/internal/cache/verb
              desc: *layering
        below-store:
          files:
            - "!$test"
            - "**/internal/cache/{index,ordered,heap,merkle,journal,region}/**"
          deny:
            - pkg: github.com/cloakroom/cloakroom/internal/cache/store
              desc: *layering
        below-index:
          files:
            - "!$test"
            - "**/internal/cache/{heap,merkle,journal,region}/**"
          deny:
            - pkg: github.com/cloakroom/cloakroom/internal/cache/index
              desc: *layering
            - {pkg: github.com/cloakroom/cloakroom/internal/cache/ordered, desc: *layering}
        below-heap-and-merkle:
          files:
            - "!$test"
            - "**/internal/cache/{journal,region}/**"
          deny:
            - pkg: github.com/cloakroom/cloakroom/internal/cache/heap
              desc: *layering
            - pkg: github.com/cloakroom/cloakroom/internal/cache/merkle
              desc: *layering

        # The file system's layers, from the top: portal, (sftpd, repair), (fusefs, sftpfs, gc, check, audit),
        # vfs, volume, (journal, rows, tree, parity), anchor, pack, store.
        fs-below-portal:
          files: ["!$test", "**/internal/fs/{sftpd,repair,fusefs,sftpfs,gc,check,audit,vfs,volume,journal,rows,tree,parity,anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/portal, desc: *layering}
        fs-below-sftpd:
          files: ["!$test", "**/internal/fs/{fusefs,sftpfs,gc,check,audit,vfs,volume,journal,rows,tree,parity,anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/sftpd, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/repair, desc: *layering}
        fs-below-fusefs:
          files: ["!$test", "**/internal/fs/{vfs,volume,journal,rows,tree,parity,anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/fusefs, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/sftpfs, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/gc, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/check, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/audit, desc: *layering}
        fs-below-vfs:
          files: ["!$test", "**/internal/fs/{volume,journal,rows,tree,parity,anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/vfs, desc: *layering}
        fs-below-volume:
          files: ["!$test", "**/internal/fs/{journal,rows,tree,parity,anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/volume, desc: *layering}
        fs-below-journal:
          files: ["!$test", "**/internal/fs/{anchor,pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/journal, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/rows, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/tree, desc: *layering}
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/parity, desc: *layering}
        fs-below-anchor:
          files: ["!$test", "**/internal/fs/{pack,store}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/anchor, desc: *layering}
        fs-below-pack:
          files: ["!$test", "**/internal/fs/store/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/fs/pack, desc: *layering}

        # The SQL cache's untrusted side. Its imports are listed in full, so that
        # no package can bring the one that holds keys along.
        sql-untrusted:
          list-mode: strict
          files: ["**/internal/sql/{clue,edge,bus}/**"]
          allow:
            - $gostd
            - github.com/nats-io
            - github.com/cloakroom/cloakroom/internal/sql/clue
            - github.com/cloakroom/cloakroom/internal/sql/edge
            - github.com/cloakroom/cloakroom/internal/pemfile
        # The untrusted side imports these two, so theirs are listed in full as well.
        typed-files:
          list-mode: strict
          files: ["!$test", "**/internal/{pemfile,textfile}/**"]
          allow: [$gostd, golang.org/x/text, github.com/cloakroom/cloakroom/internal/textfile]
        sql-roles:
          files: ["!$test", "**/internal/sql/{gateway,lookaside,home,homelink,analysis,plan,policy,explain,probe,usage}/**"]
          deny:
            - {pkg: github.com/cloakroom/cloakroom/internal/sql/gateway, desc: &roles only service joins the roles}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql/home, desc: *roles}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql/edge, desc: *roles}
            - {pkg: github.com/cloakroom/cloakroom/internal/sql/bus, desc: *roles}
