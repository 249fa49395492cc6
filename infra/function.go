package main

import (
	"slices"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslogs"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/constructs-go/constructs/v10"

	"tidemark/shared/catalog"
)

func specOf(name catalog.Function) catalog.FunctionSpec {
	specs := catalog.Functions()
	return specs[slices.IndexFunc(specs, func(spec catalog.FunctionSpec) bool { return spec.Name == name })]
}

// newFunction makes a function with its own role and log group. Failed
// asynchronous runs go to deadLetters, which may be nil.
func (d *deployment) newFunction(stack awscdk.Stack, spec catalog.FunctionSpec, deadLetters awssqs.IQueue) awslambda.Function {
	scope := constructs.NewConstruct(stack, new(string(spec.Name)))
	name := d.Prefix() + "-" + string(spec.Name)
	logs := d.newLogGroup(scope, "/aws/lambda/"+name)
	role := awsiam.NewRole(scope, new("Role"), &awsiam.RoleProps{AssumedBy: awsiam.NewServicePrincipal(new("lambda.amazonaws.com"), nil)})
	allow(role, []string{"logs:CreateLogStream", "logs:PutLogEvents"}, *logs.AttrArn())
	d.grantSecrets(role, spec)
	d.grantObjects(role, spec)

	environment := map[string]*string{}
	for key, value := range d.Environment(spec, d.bucket) {
		environment[key] = &value
	}
	props := &awslambda.FunctionProps{
		FunctionName: &name, Role: role, LogGroup: awslogs.LogGroup_FromLogGroupName(scope, new("LogsRef"), logs.Ref()),
		Runtime: awslambda.Runtime_PROVIDED_AL2023(), Architecture: awslambda.Architecture_ARM_64(),
		Code: awslambda.Code_FromAsset(new(d.code.dirs[spec.Name]), nil), Handler: new("bootstrap"),
		MemorySize: new(float64(spec.MemoryMB)), Timeout: awscdk.Duration_Seconds(new(spec.Timeout.Seconds())),
		Environment: &environment,
	}
	if deadLetters != nil {
		props.DeadLetterQueue, props.RetryAttempts = deadLetters, new(2.0)
		props.MaxEventAge = awscdk.Duration_Hours(new(1.0))
	}
	return awslambda.NewFunction(scope, new("Function"), props)
}

// newLogGroup makes a group that goes with its stack, since one left behind
// would block the next deployment of the same name.
func (d *deployment) newLogGroup(scope constructs.Construct, name string) awslogs.CfnLogGroup {
	return awslogs.NewCfnLogGroup(scope, new("Logs"), &awslogs.CfnLogGroupProps{LogGroupName: &name, RetentionInDays: new(float64(d.LogDays))})
}
