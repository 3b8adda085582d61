LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)

# How long to soak or to fuzz, and the simulation's first seed.
FOR := 10m
SEED := $(shell date +%s)

# Loop devices and mounts need root, so the interop tests run under sudo for others.
AS_ROOT := $$([ "$$(id -u)" = 0 ] || echo sudo env "PATH=$$PATH")

INTEROP_PACKAGES := $$(sed 's/\#.*//' interop/packages)

# With the same flags everywhere, each package is compiled once.
export CGO_ENABLED := 0
export GOFLAGS += -trimpath

.PHONY: build run package test test-race test-interop lint bench soak soak-clients fuzz vulncheck

build:
	go build -o bin/slabd ./cmd/slabd

run: build
	bin/slabd serve --volume disk0=10G

# Tarballs and .deb files in dist/. For example: make package ARCHES=arm64 VERSION=1.2.0
package: build
	deploy/package

# Vetting is left to lint: each kind of test build would analyse every dependency again.
test:
	go test -vet=off ./...

# The race detector needs a C compiler.
test-race:
	@command -v gcc >/dev/null || interop/install-packages gcc libc6-dev
	CGO_ENABLED=1 go test -vet=off -race -short ./...

test-interop:
	interop/install-packages $(INTEROP_PACKAGES)
	go test -vet=off -c -tags interop -o bin/interop.test ./interop
	$(MAKE) package
	cd interop && $(AS_ROOT) ../bin/interop.test -test.v -test.timeout=15m -slabd=../bin/slabd $(INTEROP_FLAGS)

# The last line covers the files that only a race build has.
lint: $(LINT)
	@files=$$(gofmt -l .) && [ -z "$$files" ] || { echo "not formatted:" $$files >&2; exit 1; }
	go vet -tags interop,soak ./...
	$(LINT) run --build-tags interop,soak ./...
	$(LINT) run --build-tags race $$(grep -rl --include='*.go' '^//go:build race' . | xargs dirname | sort -u)

$(LINT):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# For example: make bench BENCH_FLAGS='-rounds 3 -workloads randread-4k-qd32'
bench: build
	interop/install-packages fio libiscsi-bin libnbd-bin nbdkit qemu-utils tgt
	go run ./bench -slabd bin/slabd $(BENCH_FLAGS)
	go run ./bench/model

soak:
	go test ./layout -run 'TestSimulation$$' -v -timeout 0 -sim.seed $(SEED) -sim.for $(FOR)

soak-clients: build
	interop/install-packages $(INTEROP_PACKAGES)
	go test -c -tags interop,soak -o bin/soak.test ./interop
	cd interop && $(AS_ROOT) ../bin/soak.test -test.v -test.timeout=0 -test.run='^TestSoak$$' -slabd=../bin/slabd -soak $(FOR)

fuzz:
	@grep -ro --include='*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | sort | while IFS=': ' read -r file _ target; do \
		echo "$$target in $${file%/*}"; \
		go test "$${file%/*}" -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FOR) -fuzzminimizetime 1x </dev/null || exit; \
	done

# The database comes as a module, so this needs only what a build does.
vulncheck: build
	db=$$(go mod download -json golang.org/x/vulndb@latest | sed -n 's/.*"Dir": "\(.*\)".*/\1/p') && \
		go run golang.org/x/vuln/cmd/govulncheck@v1.11.0 -db "file://$$db/data/osv" -mode binary bin/slabd
