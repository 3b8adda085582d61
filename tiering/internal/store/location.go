package store

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
)

// Location says where a store is. Credentials are no part of it.
type Location struct {
	// URL is s3://bucket/prefix or file:///path.
	URL      string `json:"url"`
	Endpoint string `json:"endpoint,omitempty"`
	Region   string `json:"region,omitempty"`
	Profile  string `json:"profile,omitempty"`
}

var bucketName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// Open checks a location, and makes no request.
func Open(l Location) (Store, error) {
	scheme, rest, _ := strings.Cut(l.URL, "://")
	switch strings.ToLower(scheme) {
	case "s3":
		return openS3(l, rest)
	case "file":
		if l.Endpoint != "" || l.Region != "" || l.Profile != "" {
			return nil, errors.New("a directory has no endpoint, region or profile: leave them out")
		}
		if unescaped, err := url.PathUnescape(rest); err == nil {
			rest = unescaped
		}
		if !path.IsAbs(rest) {
			return nil, fmt.Errorf("%q has no absolute path: write file:///path, with three slashes", l.URL)
		}
		return newDirectory(path.Clean(rest)), nil
	case "http", "https":
		return nil, errors.New("the URL must be s3://bucket/prefix: give the server's address with --endpoint")
	}
	return nil, errors.New("the URL must be s3://bucket/prefix or file:///path")
}

func openS3(l Location, rest string) (Store, error) {
	// A secret key may hold a slash, so the @ can be anywhere after the colon.
	if user, _, found := strings.Cut(rest, "@"); found && strings.Contains(user, ":") || strings.Contains(l.Endpoint, "@") {
		return nil, errors.New("credentials do not belong in a URL: put them in the server's environment, or in a profile")
	}
	bucket, prefix, _ := strings.Cut(rest, "/")
	if !bucketName.MatchString(bucket) {
		return nil, fmt.Errorf("%q is not the name of a bucket: write s3://bucket/prefix, and give a server's address with --endpoint", bucket)
	}
	folders := strings.FieldsFunc(prefix, func(r rune) bool { return r == '/' })
	if slices.Contains(folders, ".") || slices.Contains(folders, "..") {
		return nil, fmt.Errorf("the prefix %q has . or .. in it, which stores treat differently: leave them out", prefix)
	}
	if l.Endpoint != "" {
		if u, err := url.Parse(l.Endpoint); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return nil, fmt.Errorf("the endpoint %q is not a URL such as https://s3.example.com", l.Endpoint)
		}
	}
	return &s3Store{location: l, bucket: bucket, prefix: strings.Join(append(folders, ""), "/"), silence: defaultSilence}, nil
}
