package main

import (
	"slices"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	gateway "github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/constructs-go/constructs/v10"

	"tidemark/shared/catalog"
)

// accessLog names the route and not the URL, which holds users' names for things.
const accessLog = `{"id":"$context.requestId","time":"$context.requestTime","ip":"$context.identity.sourceIp",` +
	`"route":"$context.routeKey","status":"$context.status","bytes":"$context.responseLength",` +
	`"ms":"$context.responseLatency","error":"$context.integrationErrorMessage"}`

// service is the API stack, as the schedules and alarms need it.
type service struct {
	stack     awscdk.Stack
	api       gateway.CfnApi
	functions map[catalog.Function]awslambda.Function
	// failedRuns keeps the events of scheduled runs that failed at every try.
	failedRuns awssqs.Queue
}

// apiStack holds every function but migrate, and the HTTP API before them.
func (d *deployment) apiStack() service {
	stack := d.newStack("api", "Tidemark: the functions and their HTTP API")
	s := service{
		stack: stack, functions: map[catalog.Function]awslambda.Function{}, failedRuns: newDeadLetterQueue(stack, "FailedRuns"),
		api: gateway.NewCfnApi(stack, new("Api"), &gateway.CfnApiProps{Name: new(d.Prefix()), ProtocolType: new("HTTP")}),
	}
	keys := map[catalog.Function][]string{catalog.FnDefault: {"$default"}}
	for _, route := range catalog.Routes() {
		keys[route.Function] = append(keys[route.Function], route.Method+" "+route.Path)
	}
	routes := constructs.NewConstruct(stack, new("Routes"))
	for _, spec := range catalog.Functions() {
		if spec.Name == catalog.FnMigrate {
			continue
		}
		var deadLetters awssqs.IQueue
		if slices.ContainsFunc(catalog.Schedules(), func(s catalog.Schedule) bool { return s.Function == spec.Name }) {
			deadLetters = s.failedRuns
		}
		s.functions[spec.Name] = d.newFunction(stack, spec, deadLetters)
		if len(keys[spec.Name]) > 0 {
			d.route(routes, s.api, s.functions[spec.Name], keys[spec.Name])
		}
	}
	suppress(routes, "APIG4", "Each function checks the bearer token or the dashboard's cookie against the database, at the route's level of access. An authorizer would repeat that in a second invocation.")
	d.publish(stack, s.api)
	output(stack, "Url", s.api.AttrApiEndpoint())
	output(stack, "FailedRunsQueue", s.failedRuns.QueueUrl())
	return s
}

func (d *deployment) route(routes constructs.Construct, api gateway.CfnApi, function awslambda.Function, keys []string) {
	integration := gateway.NewCfnIntegration(function.Node().Scope().(constructs.Construct), new("Integration"), &gateway.CfnIntegrationProps{
		ApiId: api.Ref(), IntegrationType: new("AWS_PROXY"), IntegrationUri: function.FunctionArn(),
		PayloadFormatVersion: new("2.0"), TimeoutInMillis: new(30_000.0),
	})
	// One permission for the API, as one per route would outgrow the function's policy.
	function.AddPermission(new("Api"), &awslambda.Permission{
		Principal: awsiam.NewServicePrincipal(new("apigateway.amazonaws.com"), nil), SourceArn: new(d.arn("execute-api", *api.Ref()+"/*")),
	})
	for _, key := range keys {
		// The key is the id, so that a route can move to another function without
		// existing twice on the way.
		gateway.NewCfnRoute(routes, &key, &gateway.CfnRouteProps{ApiId: api.Ref(), RouteKey: &key, Target: new("integrations/" + *integration.Ref())})
	}
}

func (d *deployment) publish(stack awscdk.Stack, api gateway.CfnApi) {
	scope := constructs.NewConstruct(stack, new("Gateway"))
	// Under this prefix, a group takes no room in the account's log resource policy.
	name := "/aws/vendedlogs/" + d.Prefix() + "-api"
	logs := d.newLogGroup(scope, name)
	gateway.NewCfnStage(scope, new("Stage"), &gateway.CfnStageProps{
		ApiId: api.Ref(), StageName: new("$default"), AutoDeploy: true,
		AccessLogSettings: &gateway.CfnStage_AccessLogSettingsProperty{DestinationArn: logs.AttrArn(), Format: new(accessLog)},
		DefaultRouteSettings: &gateway.CfnStage_RouteSettingsProperty{
			ThrottlingRateLimit: new(float64(d.RateLimit)), ThrottlingBurstLimit: new(float64(d.BurstLimit)),
		},
	})
}
