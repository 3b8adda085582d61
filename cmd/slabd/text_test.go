package main

import "testing"

func TestTablesKeepTheirColumns(t *testing.T) {
	got := table([][]string{{"DEVICE", "STATE"}, {"/dev/größer", "online"}, {"/a\n\x1b[2J", ""}})
	if want := "DEVICE       STATE\n/dev/größer  online\n/a  [2J\n"; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
