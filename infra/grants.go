package main

import (
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/jsii-runtime-go"

	"tidemark/shared/catalog"
)

// secretsManagerReference starts the SSM name of a secret in Secrets Manager.
const secretsManagerReference = "/aws/reference/secretsmanager/"

// allow names each action, as the CDK's own grants give whole families of them.
func allow(role awsiam.Role, actions []string, resources ...string) {
	role.AddToPolicy(awsiam.NewPolicyStatement(&awsiam.PolicyStatementProps{Actions: jsii.Strings(actions...), Resources: jsii.Strings(resources...)}))
}

func (d *deployment) arn(service, resource string) string {
	return "arn:" + *awscdk.Aws_PARTITION() + ":" + service + ":" + d.Region + ":" + *awscdk.Aws_ACCOUNT_ID() + ":" + resource
}

func s3ARN(resource string) string {
	return "arn:" + *awscdk.Aws_PARTITION() + ":s3:::" + resource
}

// grantSecrets needs no KMS grant for the keys that AWS manages.
func (d *deployment) grantSecrets(role awsiam.Role, spec catalog.FunctionSpec) {
	for _, name := range d.Parameters(spec) {
		allow(role, []string{"ssm:GetParameters"}, d.arn("ssm", "parameter"+name))
		if secret, ok := strings.CutPrefix(name, secretsManagerReference); ok {
			// Secrets Manager ends an ARN with six random characters.
			allow(role, []string{"secretsmanager:GetSecretValue"}, d.arn("secretsmanager", "secret:"+secret+"-??????"))
		}
	}
}

func (d *deployment) grantObjects(role awsiam.Role, spec catalog.FunctionSpec) {
	if !d.UsesRole() {
		return
	}
	if spec.Objects.List {
		allow(role, []string{"s3:ListBucket"}, s3ARN(d.bucket))
	}
	var actions []string
	if spec.Objects.Read {
		actions = append(actions, "s3:GetObject")
	}
	if spec.Objects.Write {
		actions = append(actions, "s3:PutObject")
	}
	if spec.Objects.Delete {
		actions = append(actions, "s3:DeleteObject")
	}
	if len(actions) == 0 {
		return
	}
	allow(role, actions, s3ARN(d.bucket+"/*"))
	if spec.RunsPolicies() && spec.Objects.Delete {
		for _, scope := range d.PolicyScopes() {
			allow(role, []string{"s3:DeleteObject"}, s3ARN(scope.Bucket+"/"+scope.Prefix+"*"))
			// Listing shows that the bucket exists, and which key a URL means.
			role.AddToPolicy(awsiam.NewPolicyStatement(&awsiam.PolicyStatementProps{
				Actions: jsii.Strings("s3:ListBucket"), Resources: jsii.Strings(s3ARN(scope.Bucket)),
				Conditions: &map[string]any{"StringLike": map[string]string{"s3:prefix": scope.Prefix + "*"}},
			}))
		}
	}
	suppress(role, "IAM5", "Object keys are made at run time: in Tidemark's bucket under the database's random id, and in a policy's bucket under the prefix that the policy names.",
		`/^Resource::arn:<AWS::Partition>:s3:::[^*]+\*$/`)
}
