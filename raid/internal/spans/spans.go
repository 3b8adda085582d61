// Package spans keeps a set of integers as sorted, merged intervals.
package spans

import (
	"slices"
	"sort"
)

// Span is the integers from Start up to, but without, End.
type Span struct{ Start, End int64 }

// Len is the number of integers in s.
func (s Span) Len() int64 { return s.End - s.Start }

// Prefix is at most the first n integers of s.
func (s Span) Prefix(n int64) Span { return Span{s.Start, min(s.End, s.Start+n)} }

// Set is a set of integers. The zero value is empty.
type Set struct {
	list  []Span
	count int64
}

// Len is the number of integers in the set.
func (s *Set) Len() int64 { return s.count }

// Spans lists the set in order. The list is valid until the set changes.
func (s *Set) Spans() []Span { return s.list }

// FirstFit finds the lowest span with at least n integers.
func (s *Set) FirstFit(n int64) (Span, bool) {
	if s.count >= n {
		for _, span := range s.list {
			if span.Len() >= n {
				return span, true
			}
		}
	}
	return Span{}, false
}

// Overlap counts the integers of x that are in the set.
func (s *Set) Overlap(x Span) (n int64) {
	for i := s.search(x.Start); i < len(s.list) && s.list[i].Start < x.End; i++ {
		n += min(s.list[i].End, x.End) - max(s.list[i].Start, x.Start)
	}
	return n
}

// Add puts x into the set.
func (s *Set) Add(x Span) {
	if x.Len() <= 0 {
		return
	}
	from := s.search(x.Start - 1)
	to := from
	for ; to < len(s.list) && s.list[to].Start <= x.End; to++ {
		s.count -= s.list[to].Len()
		x = Span{min(x.Start, s.list[to].Start), max(x.End, s.list[to].End)}
	}
	s.count += x.Len()
	s.list = slices.Replace(s.list, from, to, x)
}

// Remove takes x out of the set.
func (s *Set) Remove(x Span) {
	if x.Len() <= 0 {
		return
	}
	from := s.search(x.Start)
	to := from
	remains := make([]Span, 0, 2)
	for ; to < len(s.list) && s.list[to].Start < x.End; to++ {
		old := s.list[to]
		s.count -= min(old.End, x.End) - max(old.Start, x.Start)
		if old.Start < x.Start {
			remains = append(remains, Span{old.Start, x.Start})
		}
		if old.End > x.End {
			remains = append(remains, Span{x.End, old.End})
		}
	}
	s.list = slices.Replace(s.list, from, to, remains...)
}

// search finds the first span that ends after n.
func (s *Set) search(n int64) int {
	return sort.Search(len(s.list), func(i int) bool { return s.list[i].End > n })
}
