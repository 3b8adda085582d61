// Package metrics watches a server, for Prometheus, the status page and `slabd top`.
//
// Requests of hosts and calls of devices are counted in atomics, which are found
// when a volume is attached. All else needs a lock of the pool, and is copied
// into a sample every two seconds. A scrape reads only atomics and the last
// sample, so it cannot hold up a request, and answers even if the pool hangs.
package metrics
