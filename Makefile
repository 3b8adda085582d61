LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)

.PHONY: build run test test-race test-interop lint bench

build:
	CGO_ENABLED=0 go build -trimpath -o bin/slabd ./cmd/slabd

run: build
	bin/slabd serve --volume disk0=10G

test:
	CGO_ENABLED=0 go test ./...

# The race detector needs a C compiler.
test-race:
	@command -v gcc >/dev/null || interop/install-packages gcc libc6-dev
	CGO_ENABLED=1 go test -race -short ./...

# Loop devices and mounts need root, so the tests run under sudo for others.
test-interop:
	interop/install-packages $$(sed 's/#.*//' interop/packages)
	CGO_ENABLED=0 go test -c -tags interop -o bin/interop.test ./interop
	$(MAKE) build
	cd interop && $$([ "$$(id -u)" = 0 ] || echo sudo) ../bin/interop.test -test.v -test.timeout=15m -slabd=../bin/slabd $(INTEROP_FLAGS)

# The last line covers the files that only a race build has.
lint: $(LINT)
	@files=$$(gofmt -l .) && [ -z "$$files" ] || { echo "not formatted:" $$files >&2; exit 1; }
	go vet -tags interop ./...
	$(LINT) run --build-tags interop ./...
	$(LINT) run --build-tags race $$(grep -rl --include='*.go' '^//go:build race' . | xargs dirname | sort -u)

$(LINT):
	CGO_ENABLED=0 GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

# For example: make bench BENCH_FLAGS='-rounds 3 -workloads randread-4k-qd32'
bench: build
	interop/install-packages fio libiscsi-bin libnbd-bin nbdkit tgt
	go run ./bench -slabd bin/slabd $(BENCH_FLAGS)
