package stage

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"tidemark/shared/catalog"
)

// PolicyAsset is the policy file's name beside a function's bootstrap.
const PolicyAsset = "policies.toml"

// Environment returns a function's variables, given the bucket's name.
func (s *Stage) Environment(spec catalog.FunctionSpec, bucket string) map[string]string {
	env := map[string]string{
		"TIDEMARK_STAGE":              s.Name,
		"TIDEMARK_DB_URL":             s.DatabaseURL,
		"TIDEMARK_DB_TOKEN_PARAMETER": s.DatabaseTokenParameter,
	}
	// Not only cleanup reads these: a canvas, for one, tells when it will expire.
	if spec.Name != catalog.FnMigrate {
		env["TIDEMARK_KEEP"], env["TIDEMARK_RUNS_ARCHIVE"] = s.Keep, s.RunsArchive
		// An owner's first request can be to any function.
		env["TIDEMARK_OWNER_DATABASES"], env["TIDEMARK_SQLD_ADMIN_URL"] = s.OwnerDatabases, s.SqldAdminURL
		env["TIDEMARK_TURSO_ORG"], env["TIDEMARK_TURSO_GROUP"] = s.TursoOrg, s.TursoGroup
		if s.OwnerDatabases == "sqld" {
			env["TIDEMARK_SQLD_ADMIN_KEY_PARAMETER"] = s.OwnerAdminParameter
		} else {
			env["TIDEMARK_TURSO_API_TOKEN_PARAMETER"] = s.OwnerAdminParameter
		}
	}
	if spec.UsesBucket() {
		env["TIDEMARK_BUCKET"], env["TIDEMARK_S3_REGION"] = bucket, s.Store.Region
		env["AWS_ENDPOINT_URL_S3"], env["TIDEMARK_S3_PUBLIC_ENDPOINT"] = s.Store.Endpoint, s.Store.PublicEndpoint
		env["TIDEMARK_S3_ACCESS_KEY_ID_PARAMETER"] = s.Store.AccessKeyParameter
		env["TIDEMARK_S3_SECRET_ACCESS_KEY_PARAMETER"] = s.Store.SecretKeyParameter
		if s.Store.PathStyle != nil {
			env["TIDEMARK_S3_PATH_STYLE"] = strconv.FormatBool(*s.Store.PathStyle)
		}
	}
	if spec.RunsPolicies() && s.policyFile != nil {
		env["TIDEMARK_POLICIES"] = "/var/task/" + PolicyAsset
		// A policy on Tidemark's own database may name Tidemark's own token.
		if name := s.policyFile.TokenEnv() + "_PARAMETER"; env[name] == "" {
			env[name] = s.PolicyTokenParameter
		}
	}
	if spec.Name == catalog.FnCleanup {
		env["TIDEMARK_NOTIFY_URL_PARAMETER"] = s.NotifyURLParameter
	}
	maps.DeleteFunc(env, func(_, value string) bool { return value == "" })
	return env
}

// Parameters lists the SSM parameters that a function reads.
func (s *Stage) Parameters(spec catalog.FunctionSpec) []string {
	var names []string
	for key, value := range s.Environment(spec, "") {
		if strings.HasSuffix(key, "_PARAMETER") {
			names = append(names, value)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
