package store

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/url"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

func codeOf(err error) string {
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		return e.ErrorCode()
	}
	return ""
}

// explain names what is wrong: the bucket, the credentials, the endpoint, its certificate or the clock.
func (s *s3Store) explain(err error, verb string) error {
	if f, ok := errors.AsType[*fault](err); ok {
		s.reconsider()
		return f
	}
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		if r, ok := errors.AsType[*smithyhttp.ResponseError](err); ok && r.HTTPStatusCode() == http.StatusTooManyRequests {
			return s.explainCode("SlowDown", e.ErrorMessage(), verb)
		}
		return s.explainCode(e.ErrorCode(), e.ErrorMessage(), verb)
	}
	endpoint := "the endpoint"
	if e, ok := errors.AsType[*url.Error](err); ok {
		if u, bad := url.Parse(e.URL); bad == nil {
			endpoint += " " + u.Scheme + "://" + u.Host
		}
		err = e.Err
	}
	if e, ok := errors.AsType[x509.CertificateInvalidError](err); ok && e.Reason == x509.Expired {
		return faultf(lasting, "the certificate of %s has expired, or this server's clock is wrong: %v", endpoint, e)
	}
	if e, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return faultf(lasting, "the certificate of %s is not trusted (%v): name its authority's file in the server's AWS_CA_BUNDLE", endpoint, e.Err)
	}
	switch {
	case errors.Is(err, http.ErrSchemeMismatch):
		return faultf(lasting, "%s does not speak TLS: write it with http://", endpoint)
	case errors.Is(err, context.DeadlineExceeded):
		return faultf(passing, "%s does not answer", endpoint)
	}
	return faultf(passing, "%s cannot be reached: %v", endpoint, err)
}

func (s *s3Store) explainCode(code, message, verb string) error {
	switch code {
	case "NoSuchKey":
		// A bare 404 is not believed: it may be a proxy's, whose store is away.
		return ErrMissing
	case "InvalidRange":
		return ErrMisfit
	case "NoSuchBucket", "InvalidBucketName":
		return faultf(lasting, "there is no bucket %q at the endpoint: check its name, or create it", s.bucket)
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException":
		return faultf(lasting, "the bucket %q is in another region: set --region (%s)", s.bucket, message)
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken", "TokenRefreshRequired":
		s.reconsider()
		return faultf(lasting, "the store rejects the server's credentials (%s): check its access key and secret", code)
	case "AccessDenied", "AllAccessDisabled", "Forbidden", "Unauthorized":
		s.reconsider()
		return faultf(lasting, "the server's credentials may not %s the bucket %q (%s): check them, and its policy", verb, s.bucket, code)
	case "RequestTimeTooSkewed":
		return faultf(lasting, "this server's clock is too far from the store's: set the time")
	case "InvalidObjectState":
		return faultf(lasting, "the bucket %q has archived an object: restore it, and keep lifecycle rules off this prefix", s.bucket)
	case "QuotaExceeded":
		return faultf(lasting, "the bucket %q is over its quota", s.bucket)
	case "BadDigest", "XAmzContentSHA256Mismatch":
		return ErrAltered
	case "SlowDown", "Throttling", "RequestLimitExceeded":
		return faultf(throttled, "the store asks for fewer requests (%s)", code)
	case "NotFound", "MethodNotAllowed", "NotImplemented":
		return faultf(lasting, "the endpoint does not answer as an S3 store does (%s): check its address", code)
	}
	return faultf(passing, "the endpoint failed to %s the bucket %q: %s: %s", verb, s.bucket, code, message)
}
