package objstore

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// mostS3Calls is far above what callers have under way, unless calls hang.
const mostS3Calls = 256

// s3 is a bucket that speaks the S3 protocol.
type s3 struct {
	client *minio.Core
	bucket string
	// conditional says that the server honours If-None-Match on a put. Google's
	// does not, so there a put looks first.
	conditional bool
}

func openS3(p place) (backend, error) {
	creds, err := s3Credentials(p)
	if err != nil {
		return nil, err
	}
	endpoint := cmp.Or(p.getenv("AWS_ENDPOINT_URL_S3"), p.getenv("AWS_ENDPOINT_URL"), "s3.amazonaws.com")
	if p.endpoint == nil {
		if p.endpoint, err = parseEndpoint(endpoint); err != nil {
			return nil, fmt.Errorf("AWS_ENDPOINT_URL: %w", err)
		}
	}
	return newS3(p, creds, cmp.Or(p.query.Get("region"), p.getenv("AWS_REGION"), p.getenv("AWS_DEFAULT_REGION")), true)
}

func openGoogle(p place) (backend, error) {
	creds := keyPair(p.getenv)
	if creds == nil {
		return nil, errors.New("gs:// needs an HMAC key in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	p.endpoint = cmp.Or(p.endpoint, &url.URL{Scheme: "https", Host: "storage.googleapis.com"})
	return newS3(p, creds, cmp.Or(p.query.Get("region"), "auto"), false)
}

func keyPair(getenv func(string) string) *credentials.Credentials {
	id, secret := getenv("AWS_ACCESS_KEY_ID"), getenv("AWS_SECRET_ACCESS_KEY")
	if id == "" || secret == "" {
		return nil
	}
	return credentials.NewStaticV4(id, secret, getenv("AWS_SESSION_TOKEN"))
}

// s3Credentials uses one source, which the user has named. There is no chain to
// fall down: a forgotten key is an error, and not a call to a metadata address.
func s3Credentials(p place) (*credentials.Credentials, error) {
	if source := p.query.Get("credentials"); source == "role" {
		return credentials.NewIAM(""), nil
	} else if source != "" {
		return nil, errors.New("the parameter credentials can only be role")
	}
	if creds := keyPair(p.getenv); creds != nil {
		return creds, nil
	}
	if file, profile := p.getenv("AWS_SHARED_CREDENTIALS_FILE"), p.getenv("AWS_PROFILE"); file != "" || profile != "" {
		return credentials.NewFileAWSCredentials(file, profile), nil
	}
	return nil, errors.New("s3:// needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, " +
		"or ?credentials=role for the role of the instance, task or pod")
}

func newS3(p place, creds *credentials.Credentials, region string, conditional bool) (backend, error) {
	if p.endpoint.Path != "" {
		return nil, errors.New("the endpoint cannot have a path; the bucket goes after the scheme")
	}
	if err := s3utils.CheckValidBucketName(p.bucket); err != nil {
		return nil, err
	}
	secure := p.endpoint.Scheme == "https"
	transport, err := minio.DefaultTransport(secure)
	if err != nil {
		return nil, err
	}
	client, err := minio.NewCore(p.endpoint.Host, &minio.Options{
		Creds: creds, Secure: secure, Region: region, MaxRetries: 1, Transport: s3Replies{transport},
	})
	if err != nil {
		return nil, err
	}
	// While the SDK fetches credentials, other calls wait for it whatever their deadline.
	return detach(&s3{client, p.bucket, conditional}, mostS3Calls), nil
}

func (s *s3) put(ctx context.Context, name string, data []byte) error {
	options := minio.PutObjectOptions{ContentType: "application/octet-stream", DisableContentSha256: true}
	if s.conditional {
		options.SetMatchETagExcept("*")
	} else if _, err := s.get(ctx, name, 0, 1); !errors.Is(err, ErrNotFound) {
		return cmp.Or(err, ErrExists)
	}
	sum := md5.Sum(data)
	_, err := s.client.PutObject(ctx, s.bucket, name, bytes.NewReader(data), int64(len(data)), base64.StdEncoding.EncodeToString(sum[:]), "", options)
	if minio.ToErrorResponse(err).StatusCode == http.StatusPreconditionFailed {
		return ErrExists
	}
	return err
}

func (s *s3) get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	var options minio.GetObjectOptions
	if err := options.SetRange(offset, offset+length-1); err != nil {
		return nil, err
	}
	body, info, _, err := s.client.GetObject(ctx, s.bucket, name, options)
	switch refusal := minio.ToErrorResponse(err); {
	case err == nil:
		return readBody(body, info.Size, length)
	case refusal.Code == minio.NoSuchKey:
		return nil, ErrNotFound
	case refusal.StatusCode == http.StatusRequestedRangeNotSatisfiable:
		return nil, nil
	}
	return nil, err
}

func (s *s3) list(ctx context.Context, prefix string) (objects []Object, err error) {
	options := minio.ListObjectsOptions{Prefix: prefix, Recursive: true, FetchOwner: new(false)}
	for o := range s.client.ListObjectsIter(ctx, s.bucket, options) {
		if o.Err != nil {
			return nil, o.Err
		}
		objects = append(objects, Object{o.Key, o.Size})
	}
	// The SDK ends a cancelled listing as if it were complete.
	return objects, ctx.Err()
}

func (s *s3) remove(ctx context.Context, name string) error {
	err := s.client.RemoveObject(ctx, s.bucket, name, minio.RemoveObjectOptions{})
	if minio.ToErrorResponse(err).Code == minio.NoSuchKey {
		return nil
	}
	return err
}
