package lambdafn

import (
	"encoding/json"

	"github.com/aws/aws-lambda-go/events"
	"github.com/tursodatabase/libsql-client-go/sqliteparser"
)

// warmUp builds the tables that libraries would build during the first request. It
// runs while a starting function waits for its secrets.
func warmUp() {
	sqliteparser.SQLiteLexerInit()
	_, _ = json.Marshal(events.APIGatewayV2HTTPRequest{})
	_, _ = json.Marshal(events.APIGatewayV2HTTPResponse{})
}
