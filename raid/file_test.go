package raid

import (
	"errors"
	"path/filepath"
	"testing"
)

func TestFileKeepsWritesAndIsHeldAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "device")
	if err := CreateFile(path, MinDeviceBytes); err != nil {
		t.Fatal(err)
	}
	writer, err := OpenFile(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := OpenFile(path, nil); !errors.Is(err, ErrInUse) {
		t.Errorf("second open: %v", err)
	}
	if err := errors.Join(writer.Write([]byte("end"), MinDeviceBytes-3), writer.Close()); err != nil {
		t.Fatal(err)
	}
	reader, err := OpenFile(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	got := make([]byte, 3)
	if err := errors.Join(reader.Read(got, reader.Size()-3), reader.Close()); err != nil || string(got) != "end" {
		t.Errorf("read %q, %v", got, err)
	}
}
