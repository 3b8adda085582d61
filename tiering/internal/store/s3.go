package store

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// s3Store is a Store under a prefix of a bucket.
type s3Store struct {
	location       Location
	bucket, prefix string
	silence        time.Duration

	mu     sync.Mutex
	client *s3.Client
	made   time.Time
}

func (s *s3Store) Prepare(context.Context) error { return nil }

func (s *s3Store) Put(ctx context.Context, key string, value []byte) (bool, error) {
	client, err := s.connect(ctx)
	if err != nil {
		return false, err
	}
	sum := md5.Sum(value)
	out, err := client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: &s.bucket, Key: new(s.prefix + key), Body: bytes.NewReader(value),
		ContentMD5: new(base64.StdEncoding.EncodeToString(sum[:])),
	})
	if err != nil {
		return false, s.explain(err, "write to")
	}
	return strings.Trim(aws.ToString(out.ETag), `"`) == hex.EncodeToString(sum[:]), nil
}

func (s *s3Store) Get(ctx context.Context, key string, span Span) ([]byte, error) {
	client, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	in := &s3.GetObjectInput{Bucket: &s.bucket, Key: new(s.prefix + key)}
	if span.Length > 0 {
		in.Range = new(fmt.Sprintf("bytes=%d-%d", span.Offset, span.Offset+span.Length-1))
	}
	out, err := client.GetObject(ctx, in)
	if err != nil {
		return nil, s.explain(err, "read from")
	}
	value, err := readBody(out, span)
	if err = errors.Join(err, out.Body.Close()); err != nil && !Lost(err) {
		return nil, faultf(passing, "the endpoint broke off its answer: %v", err)
	}
	return value, err
}

func readBody(out *s3.GetObjectOutput, span Span) ([]byte, error) {
	switch {
	case span.Length == 0 && out.ContentLength == nil:
		value, err := io.ReadAll(io.LimitReader(out.Body, maxBytes+1))
		if len(value) > maxBytes {
			return nil, ErrMisfit
		}
		return value, err
	case span.Length == 0:
		span.Length = *out.ContentLength
	case out.ContentRange == nil:
		// The store has ignored the range, and sends the whole value.
		if out.ContentLength != nil && *out.ContentLength < span.Offset+span.Length {
			return nil, ErrMisfit
		}
		if _, err := io.CopyN(io.Discard, out.Body, span.Offset); err != nil {
			return nil, err
		}
	default:
		var first, last, size int64
		n, _ := fmt.Sscanf(*out.ContentRange, "bytes %d-%d/%d", &first, &last, &size) // The size may be "*".
		if n == 3 && size < span.Offset+span.Length {
			return nil, ErrMisfit
		}
		if n < 2 || first != span.Offset {
			return nil, fmt.Errorf("it sent %q when asked for the bytes from %d", *out.ContentRange, span.Offset)
		}
	}
	if span.Length > maxBytes {
		return nil, ErrMisfit
	}
	value := allocate(span.Length)
	_, err := io.ReadFull(out.Body, value)
	return value, err
}

func (s *s3Store) List(ctx context.Context, folder, cursor string) (page Page, err error) {
	client, err := s.connect(ctx)
	if err != nil {
		return page, err
	}
	in := &s3.ListObjectsV2Input{Bucket: &s.bucket, Prefix: new(s.prefix + folder), Delimiter: new("/")}
	if cursor != "" {
		in.ContinuationToken = &cursor
	}
	out, err := client.ListObjectsV2(ctx, in)
	if err != nil {
		return page, s.explain(err, "list")
	}
	for _, o := range out.Contents {
		if name, ours := strings.CutPrefix(aws.ToString(o.Key), *in.Prefix); ours && name != "" {
			page.Entries = append(page.Entries, Entry{Name: name, SizeBytes: aws.ToInt64(o.Size), Modified: aws.ToTime(o.LastModified)})
		}
	}
	for _, p := range out.CommonPrefixes {
		if name, ours := strings.CutPrefix(aws.ToString(p.Prefix), *in.Prefix); ours {
			page.Entries = append(page.Entries, Entry{Name: strings.TrimSuffix(name, "/"), Folder: true})
		}
	}
	if aws.ToBool(out.IsTruncated) {
		if page.Next = aws.ToString(out.NextContinuationToken); page.Next == "" || page.Next == cursor {
			return page, faultf(lasting, "the endpoint cuts a listing short, and does not say where it goes on")
		}
	}
	return page, nil
}

func (s *s3Store) Delete(ctx context.Context, keys []string) (left []string, err error) {
	client, err := s.connect(ctx)
	if err != nil {
		return keys, err
	}
	batch := &types.Delete{Quiet: new(true)}
	for _, key := range keys {
		batch.Objects = append(batch.Objects, types.ObjectIdentifier{Key: new(s.prefix + key)})
	}
	out, err := client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &s.bucket, Delete: batch}, withContentMD5)
	if codeOf(err) == "NotImplemented" {
		return s.deleteSingly(ctx, client, keys)
	} else if err != nil {
		return keys, s.explain(err, "delete from")
	}
	for _, e := range out.Errors {
		if code := aws.ToString(e.Code); code != "NoSuchKey" {
			key, ours := strings.CutPrefix(aws.ToString(e.Key), s.prefix)
			err = s.explainCode(code, aws.ToString(e.Message), "delete from")
			if !ours || key == "" {
				return keys, err
			}
			left = append(left, key)
		}
	}
	return left, err
}

func (s *s3Store) deleteSingly(ctx context.Context, client *s3.Client, keys []string) ([]string, error) {
	for i, key := range keys {
		_, err := client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.bucket, Key: new(s.prefix + key)})
		if err != nil && codeOf(err) != "NoSuchKey" {
			return keys[i:], s.explain(err, "delete from")
		}
	}
	return nil, nil
}
