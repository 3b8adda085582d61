package admin

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"testing"
)

func TestEveryRouteIsInTheManual(t *testing.T) {
	reply := httptest.NewRecorder()
	new(Service).Handler(nil).ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/v1/openapi.json", nil))
	var document struct{ Paths map[string]json.RawMessage }
	manual, err := os.ReadFile("../../../docs/commands.md")
	if err := errors.Join(err, json.Unmarshal(reply.Body.Bytes(), &document)); err != nil {
		t.Fatal(err)
	}
	listed := map[string]bool{}
	for _, path := range regexp.MustCompile(`/v1/[\w/{}-]+`).FindAllString(string(manual), -1) {
		if listed[path] = true; document.Paths[path] == nil && path != "/v1/openapi" {
			t.Errorf("there is no route %s", path)
		}
	}
	for path := range document.Paths {
		if !listed[path] {
			t.Errorf("the manual lacks %s", path)
		}
	}
}
