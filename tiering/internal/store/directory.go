package store

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/slabd/slabd/internal/durable"
)

const (
	// markerName is a file that tells the store from the empty mount point under it.
	markerName = ".slabd-store"
	// unfinished ends the name of a file that durable.WriteFile is writing.
	unfinished = ".new"
	// maxCalls bounds the threads that a hung file system can hold.
	maxCalls = 128
)

// directory is a Store with a file for each key.
type directory struct {
	root  string
	calls chan struct{}
	// writing has the keys of Puts that are under way, abandoned ones too.
	writing sync.Map
}

func newDirectory(root string) *directory {
	return &directory{root: root, calls: make(chan struct{}, maxCalls)}
}

// interruptibly stops waiting when ctx ends, as a network file system may hang.
func interruptibly[T any](ctx context.Context, d *directory, call func() (T, error)) (T, error) {
	var result, none T
	done := make(chan error, 1)
	select {
	case d.calls <- struct{}{}:
		go func() {
			var err error
			result, err = call()
			<-d.calls
			done <- err
		}()
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.ENOTDIR) {
			err = faultf(lasting, "the directory cannot be used: %v", err)
		}
		return result, err
	case <-ctx.Done():
		return none, faultf(passing, "the directory %s does not answer", d.root)
	}
}

func (d *directory) present() error {
	_, err := os.Stat(filepath.Join(d.root, markerName))
	if errors.Is(err, fs.ErrNotExist) {
		return faultf(lasting, "the directory %s is gone or not mounted: it has no file %s", d.root, markerName)
	}
	return err
}

func (d *directory) Prepare(ctx context.Context) error {
	_, err := interruptibly(ctx, d, func() (struct{}, error) {
		if d.present() == nil {
			return struct{}{}, nil
		}
		if err := makeDirs(d.root); err != nil {
			return struct{}{}, err
		}
		return struct{}{}, durable.WriteFile(filepath.Join(d.root, markerName), []byte("slabd keeps objects here. Do not remove this file.\n"))
	})
	return err
}

// makeDirs is os.MkdirAll, made durable.
func makeDirs(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDirs(filepath.Dir(path)); err != nil {
		return err
	}
	return makeDir(path)
}

// makeDir syncs even if the directory is there, as its maker may not have done so yet.
func makeDir(path string) error {
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}

func (d *directory) Put(ctx context.Context, key string, value []byte) (bool, error) {
	return interruptibly(ctx, d, func() (bool, error) {
		if _, busy := d.writing.LoadOrStore(key, nil); busy {
			return false, faultf(passing, "the directory %s has not finished an earlier write", d.root)
		}
		defer d.writing.Delete(key)
		if err := d.present(); err != nil {
			return false, err
		}
		for i, c := range key {
			if c == '/' {
				if err := makeDir(filepath.Join(d.root, key[:i])); err != nil {
					return false, err
				}
			}
		}
		if err := durable.WriteFile(filepath.Join(d.root, key), value); err != nil {
			return false, err
		}
		return false, d.present()
	})
}

func (d *directory) Get(ctx context.Context, key string, span Span) ([]byte, error) {
	return interruptibly(ctx, d, func() (value []byte, err error) {
		file, err := os.Open(filepath.Join(d.root, key))
		if errors.Is(err, fs.ErrNotExist) {
			if err = d.present(); err == nil {
				// It may have been mounted again since the first look.
				if file, err = os.Open(filepath.Join(d.root, key)); errors.Is(err, fs.ErrNotExist) {
					err = ErrMissing
				}
			}
		}
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if span.Length == 0 {
			info, err := file.Stat()
			if err != nil {
				return nil, err
			}
			span.Length = info.Size()
		}
		if span.Length > maxBytes {
			return nil, ErrMisfit
		}
		value = allocate(span.Length)
		if _, err = file.ReadAt(value, span.Offset); errors.Is(err, io.EOF) {
			return nil, ErrMisfit
		}
		return value, err
	})
}

func (d *directory) List(ctx context.Context, folder, _ string) (Page, error) {
	return interruptibly(ctx, d, func() (page Page, err error) {
		if err := d.present(); err != nil {
			return page, err
		}
		files, err := os.ReadDir(filepath.Join(d.root, folder))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return page, err
		}
		for _, file := range files {
			info, err := file.Info()
			if errors.Is(err, fs.ErrNotExist) || file.Name() == markerName {
				continue
			} else if err != nil {
				return page, err
			}
			page.Entries = append(page.Entries, Entry{file.Name(), file.IsDir(), info.Size(), info.ModTime()})
		}
		return page, d.present()
	})
}

func (d *directory) Delete(ctx context.Context, keys []string) ([]string, error) {
	left, err := interruptibly(ctx, d, func() (left []string, err error) {
		if err := d.present(); err != nil {
			return nil, err
		}
		var failure error
		folders := map[string]bool{}
		for _, key := range keys {
			path := filepath.Join(d.root, key)
			folders[filepath.Dir(path)] = true
			if err := errors.Join(unlessAbsent(os.Remove(path+unfinished)), unlessAbsent(os.Remove(path))); err != nil {
				left, failure = append(left, key), err
			}
		}
		for folder := range folders {
			// As in S3, a folder goes with its last key. One that is not empty stays.
			for folder != d.root && syscall.Rmdir(folder) == nil {
				folder = filepath.Dir(folder)
			}
			if err := unlessAbsent(durable.SyncDir(folder)); err != nil {
				return nil, err
			}
		}
		if err := d.present(); err != nil {
			return nil, err
		}
		return left, failure
	})
	if err != nil && left == nil {
		left = keys
	}
	return left, err
}

func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
