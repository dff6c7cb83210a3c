package auth

import (
	"fmt"
	"strings"
	"testing"
)

func TestEntriesGiveTheirScopesAndPrefixes(t *testing.T) {
	keys, err := Parse("\ufeffbare, reader:read,short:rw+d\r\nempty::,tenant::a:b|c->,boss:a+write:,\n")
	if err != nil {
		t.Fatal(err)
	}
	for secret, want := range map[string]string{
		"bare":   "read+write+delete+admin []",
		"reader": "read []",
		"short":  "read+write+delete []",
		"empty":  "read+write+delete+admin []",
		"tenant": "read+write+delete+admin [a:b c->]",
		"boss":   "write+admin []",
	} {
		key := keys.Find(secret)
		if key == nil {
			t.Fatalf("%s was not found", secret)
		}
		if got := fmt.Sprint(key.scopes, " ", key.prefixes); got != want {
			t.Errorf("%s is %s, want %s", secret, got, want)
		}
	}
	for _, secret := range []string{"", "bar", "bare ", "BARE", "reader:read"} {
		if keys.Find(secret) != nil {
			t.Errorf("%q was accepted", secret)
		}
	}
}

func TestAKeyCoversNamesOnlyWhenAllBeginWithAPrefix(t *testing.T) {
	keys, err := Parse("k::shop.|till")
	if err != nil {
		t.Fatal(err)
	}
	for names, want := range map[string]bool{
		"shop.orders": true, "till": true, "shop.a till-2": true,
		"shop": false, "Shop.orders": false, "my.shop.orders": false, "shop.a bank": false,
	} {
		if got := keys[0].Covers(strings.Fields(names)...); got != want {
			t.Errorf("Covers(%s) = %v", names, got)
		}
	}
}

func TestMalformedEntriesAreRefusedWithoutQuotingThem(t *testing.T) {
	for _, list := range []string{
		",", ":read", "hunter2:reed", "x:hunter2", "hunter2:read+", "hunter2:READ", "hunter2 other",
		"hunter2:r:a|", "hunter2:r:|", "x:r:hunter2*", "hunter2:r,hunter2:w",
	} {
		_, err := Parse(list)
		if err == nil {
			t.Errorf("%q was accepted", list)
		} else if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error for %q shows the secret: %v", list, err)
		}
	}
}

func TestABlankListGivesNoKeys(t *testing.T) {
	if keys, err := Parse(" \n"); len(keys) != 0 || err != nil {
		t.Fatalf("got %d keys, %v", len(keys), err)
	}
}
