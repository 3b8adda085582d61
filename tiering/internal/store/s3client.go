package store

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	// defaultSilence is how long a connection may move no byte during a GET.
	defaultSilence = 10 * time.Second
	// writeSilences is how many times longer other requests get: socket
	// buffers hide the end of an upload, and a batch of deletes takes a while.
	writeSilences = 6
	idleConns     = 96
)

var errSilent = errors.New("the connection went silent")

// connect makes the client when it is first needed, so that a broken
// configuration is an outage like any other.
func (s *s3Store) connect(ctx context.Context) (*s3.Client, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.client != nil {
		return s.client, nil
	}
	transport := awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
		t.MaxIdleConns, t.MaxIdleConnsPerHost = idleConns, idleConns
	})
	c, err := config.LoadDefaultConfig(ctx, config.WithHTTPClient(transport), config.WithLogger(logging.Nop{}),
		config.WithRegion(s.location.Region), config.WithSharedConfigProfile(s.location.Profile))
	if err != nil {
		return nil, faultf(lasting, "the server's AWS configuration and credentials cannot be loaded: %v", err)
	}
	s.made = time.Now()
	s.client = s3.NewFromConfig(c, func(o *s3.Options) {
		o.Region = cmp.Or(o.Region, "us-east-1")
		if s.location.Endpoint != "" {
			o.BaseEndpoint = &s.location.Endpoint
		}
		o.UsePathStyle = o.BaseEndpoint != nil
		// Many stores reject aws-chunked bodies, and some keep the framing as data.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.ContinueHeaderThresholdBytes = -1
		// The SDK's retries have a quota, which a long slowdown uses up.
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		o.HTTPClient = watchdog{o.HTTPClient, s.silence}
		o.Credentials = namedCredentials{o.Credentials}
	})
	return s.client, nil
}

// reconsider has the credentials looked up again, as they may have been renewed.
func (s *s3Store) reconsider() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.made) > time.Second {
		s.client = nil
	}
}

// withContentMD5 adds the checksum that older stores demand of a batch of deletes.
func withContentMD5(o *s3.Options) {
	o.APIOptions = append(o.APIOptions, smithyhttp.AddContentChecksumMiddleware)
}

// namedCredentials tells a failure to find credentials from one to reach the store.
type namedCredentials struct{ provider aws.CredentialsProvider }

func (n namedCredentials) Retrieve(ctx context.Context) (c aws.Credentials, err error) {
	if n.provider == nil {
		err = errors.New("none are configured")
	} else if c, err = n.provider.Retrieve(ctx); err == nil {
		return c, nil
	}
	return c, faultf(lasting, "the server has no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY in its environment, or give it a profile (%v)", err)
}

// watchdog ends a request when no byte has moved for a while, however long it takes in all.
type watchdog struct {
	client  s3.HTTPClient
	silence time.Duration
}

func (w watchdog) Do(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodGet {
		w.silence *= writeSilences
	}
	ctx, cancel := context.WithCancelCause(r.Context())
	timer := time.AfterFunc(w.silence, func() { cancel(errSilent) })
	moved := func() { timer.Reset(w.silence) }
	finish := func() { timer.Stop(); cancel(nil) }
	r = r.WithContext(ctx)
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = &watchedBody{r.Body, moved, func() {}}
	}
	response, err := w.client.Do(r)
	if err != nil {
		finish()
		return nil, err
	}
	moved()
	response.Body = &watchedBody{response.Body, moved, finish}
	return response, nil
}

type watchedBody struct {
	body          io.ReadCloser
	moved, closed func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	defer b.moved()
	return b.body.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.closed()
	return b.body.Close()
}
