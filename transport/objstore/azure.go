package objstore

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
)

// azure is a container of block blobs.
type azure struct{ client *container.Client }

func openAzure(p place) (backend, error) {
	client, err := azureClient(p, &container.ClientOptions{ClientOptions: azcore.ClientOptions{Retry: policy.RetryOptions{MaxRetries: -1}}})
	if err != nil {
		return nil, err
	}
	return &azure{client}, nil
}

func azureClient(p place, options *container.ClientOptions) (*container.Client, error) {
	if text := p.getenv("AZURE_STORAGE_CONNECTION_STRING"); text != "" {
		if p.endpoint != nil {
			text = strings.TrimRight(text, ";") + ";BlobEndpoint=" + p.endpoint.String()
		}
		client, err := container.NewClientFromConnectionString(text, p.bucket, options)
		if err != nil {
			return nil, errors.New("AZURE_STORAGE_CONNECTION_STRING is not a connection string with an account key or a shared access signature")
		}
		return client, nil
	}
	account, key, token := p.getenv("AZURE_STORAGE_ACCOUNT"), p.getenv("AZURE_STORAGE_KEY"), p.getenv("AZURE_STORAGE_SAS_TOKEN")
	if account == "" || key == "" && token == "" {
		return nil, errors.New("azblob:// needs AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT with AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN")
	}
	address := cmp.Or(p.endpoint, &url.URL{Scheme: "https", Host: account + ".blob.core.windows.net"}).JoinPath(p.bucket)
	if key == "" {
		address.RawQuery = strings.TrimPrefix(token, "?")
		if _, err := url.Parse(address.String()); err != nil {
			return nil, errors.New("AZURE_STORAGE_ACCOUNT or AZURE_STORAGE_SAS_TOKEN has a character that no URL may hold")
		}
		return container.NewClientWithNoCredential(address.String(), options)
	}
	shared, err := container.NewSharedKeyCredential(account, key)
	if err != nil {
		return nil, errors.New("AZURE_STORAGE_KEY is not in base64")
	}
	return container.NewClientWithSharedKeyCredential(address.String(), shared, options)
}

// brief leaves out the request's URL, which may hold a signature, and the SDK's
// many lines.
func brief(err error) error {
	if refusal, ok := errors.AsType[*azcore.ResponseError](err); ok {
		return fmt.Errorf("the server answered %d %s", refusal.StatusCode, refusal.ErrorCode)
	}
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}

func (a *azure) put(ctx context.Context, name string, data []byte) error {
	sum := md5.Sum(data)
	_, err := a.client.NewBlockBlobClient(name).Upload(ctx, streaming.NopCloser(bytes.NewReader(data)), &blockblob.UploadOptions{
		TransactionalValidation: blob.TransferValidationTypeMD5(sum[:]),
		AccessConditions:        &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}},
	})
	if bloberror.HasCode(err, bloberror.BlobAlreadyExists, bloberror.ConditionNotMet) {
		return ErrExists
	}
	return brief(err)
}

func (a *azure) get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	reply, err := a.client.NewBlobClient(name).DownloadStream(ctx, &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: offset, Count: length}})
	switch {
	case bloberror.HasCode(err, bloberror.BlobNotFound):
		return nil, ErrNotFound
	case bloberror.HasCode(err, bloberror.InvalidRange):
		return nil, nil
	case err != nil:
		return nil, brief(err)
	case reply.Body == nil: // the SDK takes a 304 for a success
		return nil, errors.New("the server's answer is not a blob")
	case reply.ContentRange == nil && offset > 0:
		_ = reply.Body.Close()
		return nil, errRangeIgnored
	}
	return readBody(reply.Body, *cmp.Or(reply.ContentLength, new(int64(-1))), length)
}

func (a *azure) list(ctx context.Context, prefix string) (objects []Object, err error) {
	for pages := a.client.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &prefix}); pages.More(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, brief(err)
		}
		if page.Segment == nil {
			return nil, errors.New("the server's answer is not a listing")
		}
		for _, item := range page.Segment.BlobItems {
			if item.Name == nil || item.Properties == nil || item.Properties.ContentLength == nil {
				return nil, errors.New("the listing has a blob without a name or a size")
			}
			objects = append(objects, Object{*item.Name, *item.Properties.ContentLength})
		}
	}
	return objects, nil
}

func (a *azure) remove(ctx context.Context, name string) error {
	_, err := a.client.NewBlobClient(name).Delete(ctx, nil)
	if bloberror.HasCode(err, bloberror.BlobNotFound) {
		return nil
	}
	return brief(err)
}
