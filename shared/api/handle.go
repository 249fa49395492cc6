package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"reflect"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"tidemark/shared/catalog"
)

// Body is the input or output of a handler that has nothing but a JSON body.
type Body[T any] struct {
	Body T
}

// Reply wraps a result as a handler's output.
func Reply[T any](body T, err error) (*Body[T], error) {
	if err != nil {
		return nil, err
	}
	return &Body[T]{Body: body}, nil
}

// Handle serves a route with a typed handler. In and Out are huma's input and
// output structs. An unknown field or query parameter is refused.
func Handle[In, Out any](r *Router, route catalog.Route, handler func(context.Context, *In) (*Out, error)) {
	register := func(api huma.API) {
		huma.Register(api, operation(route), func(ctx context.Context, in *In) (*Out, error) {
			out, err := handler(ctx, in)
			if err != nil {
				return nil, AsProblem(ctx, err)
			}
			return out, nil
		})
	}
	r.describe = append(r.describe, func(api huma.API) {
		register(api)
		if route.Produces != "" {
			api.OpenAPI().Paths[route.Path].Get.Responses["200"].Content = mediaTypes(route)
		}
	})

	// Schemas are built by reflection. Doing that on a route's first request keeps
	// cold starts and commands from paying for the routes that they never call.
	built := sync.OnceValue(func() http.Handler {
		mux := http.NewServeMux()
		register(newHuma(mux))
		return mux
	})
	r.serve(route, func(w http.ResponseWriter, req *http.Request) { built().ServeHTTP(w, req) })
}

// OpenAPI returns the description of every route given to the router, whether
// or not its function serves them.
func (r *Router) OpenAPI() ([]byte, error) {
	api := newHuma(http.NewServeMux())
	for _, describe := range r.describe {
		describe(api)
	}
	document, err := json.MarshalIndent(api.OpenAPI(), "", "  ")
	if err != nil {
		return nil, fmt.Errorf("describe API: %w", err)
	}
	return append(document, '\n'), nil
}

func operation(route catalog.Route) huma.Operation {
	op := huma.Operation{
		OperationID: route.ID, Method: route.Method, Path: route.Path, Summary: route.Summary,
		Tags: []string{string(route.Function)}, DefaultStatus: route.Status,
		SkipValidateBody: route.Bulk, RejectUnknownQueryParameters: true,
		// The router has read the body already, within its own limits.
		MaxBodyBytes: -1, BodyReadTimeout: -1,
	}
	if route.Access != catalog.Public {
		op.Security = []map[string][]string{{"token": {}}}
	}
	if route.Access == catalog.Admin {
		op.Description = "Needs an admin token."
	}
	return op
}

func describeRaw(api huma.API, route catalog.Route) {
	// Pages and their forms are for browsers, and are no part of the API.
	if route.Access != catalog.Browser && !strings.HasPrefix(route.ID, "dashboard") {
		op := operation(route)
		op.Responses = map[string]*huma.Response{"200": {Description: "OK", Content: mediaTypes(route)}}
		api.OpenAPI().AddOperation(&op)
	}
}

func mediaTypes(route catalog.Route) map[string]*huma.MediaType {
	types := map[string]*huma.MediaType{}
	for name := range strings.SplitSeq(cmp.Or(route.Produces, "application/json"), ",") {
		types[name] = &huma.MediaType{}
	}
	return types
}

var useProblems sync.Once

func newHuma(mux *http.ServeMux) huma.API {
	useProblems.Do(func() { huma.NewError = validationProblem })
	format := huma.Format{Marshal: huma.DefaultJSONFormat.Marshal, Unmarshal: decodeStrictly}
	return humago.New(mux, huma.Config{
		OpenAPI: &huma.OpenAPI{
			OpenAPI: "3.1.0",
			Info:    &huma.Info{Title: "Tidemark", Version: "1"},
			Components: &huma.Components{
				Schemas:         huma.NewMapRegistry("#/components/schemas/", schemaName),
				SecuritySchemes: map[string]*huma.SecurityScheme{"token": {Type: "http", Scheme: "bearer"}},
			},
		},
		Formats:       map[string]huma.Format{"application/json": format, "json": format},
		DefaultFormat: "application/json",
	})
}

// schemaName adds the package, since several domains have a Session or a Run.
func schemaName(t reflect.Type, hint string) string {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	name := huma.DefaultSchemaNamer(t, hint)
	if t.PkgPath() == "" {
		return name
	}
	return path.Base(t.PkgPath()) + "." + name
}

func decodeStrictly(data []byte, target any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(target); err != nil {
		return err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("there is more text after the JSON value")
	}
	return nil
}
