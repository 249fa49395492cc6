package libsql

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"tidemark/shared/database/internal/driverutil"
)

// The driver runs a generated lexer over the SQL twice, only to find where each
// statement ends and how many arguments it takes. That is most of the work in a
// small request, and several times as much in a new process. So the driver gets a
// stand-in for each statement, and the SQL goes into the request on its way out.

// standIns holds the statements of one request.
type standIns []driverutil.Bound

// script has, for each statement, its number and a ? for each argument. None of
// it is SQL, so a server would refuse any that reached it.
func (s standIns) script() string {
	var script strings.Builder
	for i := range s {
		script.WriteString(s.standIn(i) + ";")
	}
	return script.String()
}

func (s standIns) standIn(i int) string {
	return strconv.Itoa(i) + strings.Repeat(" ?", len(s[i].Args))
}

// fillIn returns the driver's request with each stand-in replaced.
func (s standIns) fillIn(request []byte) ([]byte, error) {
	var out bytes.Buffer
	out.Grow(len(request))
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	for i, statement := range s {
		// Inside an argument these quotes would be escaped, so this is always a field.
		const field = `"sql":`
		before, after, found := bytes.Cut(request, []byte(field+`"`+s.standIn(i)+`"`))
		if !found {
			return nil, errors.New("the libSQL driver has changed the form of its requests")
		}
		out.Write(before)
		out.WriteString(field)
		if err := encoder.Encode(statement.SQL); err != nil {
			return nil, err
		}
		request = after
	}
	out.Write(request)
	return out.Bytes(), nil
}
