package harness

import (
	"encoding/json"
	"net/http"

	"tidemark/internal/testkit/servers"
)

// DBToken is what the functions send to sqld, which asks for none.
const DBToken = "local-database-token"

// parameters stands in for SSM, so that a cold start fetches its secrets as it
// does when deployed.
var parameters = map[string]string{
	"/tidemark/local/db-token":      DBToken,
	"/tidemark/local/s3-access-key": servers.AccessKey,
	"/tidemark/local/s3-secret-key": servers.SecretKey,
}

func serveParameters(w http.ResponseWriter, r *http.Request) {
	var request struct{ Names []string }
	if json.NewDecoder(r.Body).Decode(&request) != nil || r.Header.Get("X-Amz-Target") != "AmazonSSM.GetParameters" {
		http.Error(w, `{"__type":"UnknownOperationException"}`, http.StatusBadRequest)
		return
	}
	type parameter struct{ Name, Value string }
	var reply struct {
		Parameters        []parameter
		InvalidParameters []string
	}
	for _, name := range request.Names {
		if value, ok := parameters[name]; ok {
			reply.Parameters = append(reply.Parameters, parameter{name, value})
		} else {
			reply.InvalidParameters = append(reply.InvalidParameters, name)
		}
	}
	_ = json.NewEncoder(w).Encode(reply)
}
