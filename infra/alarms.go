package main

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatch"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssns"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/jsii-runtime-go"

	"tidemark/shared/catalog"
)

// alarm watches one metric with one dimension. It goes off at any count above
// zero, or, if it is a heartbeat, after a day with none.
type alarm struct {
	name, description                       string
	namespace, metric, statistic, dimension string
	value                                   *string
	heartbeat                               bool
}

func (d *deployment) alarms(stack awscdk.Stack, s service, undelivered awssqs.Queue) {
	topic := d.alarmTopic(stack)
	queued := func(name, description string, queue awssqs.Queue) alarm {
		return alarm{
			name: name, description: description, namespace: "AWS/SQS", metric: "ApproximateNumberOfMessagesVisible",
			statistic: "Maximum", dimension: "QueueName", value: queue.QueueName(),
		}
	}
	for _, a := range []alarm{
		{
			// This covers each function's crashes and timeouts too.
			name: "api-errors", description: "A request ended in a 5xx. The access log names the route, and its function's log the cause.",
			namespace: "AWS/ApiGateway", metric: "5xx", statistic: "Sum", dimension: "ApiId", value: s.api.Ref(),
		},
		{
			name: "cleanup-errors", description: "A scheduled cleanup failed. `tidemark cleanup history` shows why.",
			namespace: "AWS/Lambda", metric: "Errors", statistic: "Sum", dimension: "FunctionName", value: s.functions[catalog.FnCleanup].FunctionName(),
		},
		queued("failed-runs", "A scheduled cleanup failed at every try. Fix the cause, then purge the queue.", s.failedRuns),
		queued("undelivered", "A schedule could not call its function. The message says why; fix that, then purge the queue.", undelivered),
		{
			name: "no-cleanup", description: "No cleanup has succeeded for a day.",
			namespace: "Tidemark", metric: "cleanup_success", statistic: "Sum", dimension: "Stage", value: &d.Name, heartbeat: true,
		},
	} {
		props := &awscloudwatch.CfnAlarmProps{
			AlarmName: new(d.Prefix() + "-" + a.name), AlarmDescription: &a.description,
			Namespace: &a.namespace, MetricName: &a.metric, Statistic: &a.statistic,
			Dimensions: &[]*awscloudwatch.CfnAlarm_DimensionProperty{{Name: &a.dimension, Value: a.value}},
			Period:     new(300.0), EvaluationPeriods: new(1.0), Threshold: new(1.0),
			ComparisonOperator: new("GreaterThanOrEqualToThreshold"), TreatMissingData: new("notBreaching"),
			AlarmActions: &[]any{topic.TopicArn()},
		}
		if a.heartbeat {
			props.Period, props.EvaluationPeriods = new(3600.0), new(24.0)
			props.ComparisonOperator, props.TreatMissingData = new("LessThanThreshold"), new("breaching")
		}
		awscloudwatch.NewCfnAlarm(stack, &a.name, props)
	}
}

func (d *deployment) alarmTopic(stack awscdk.Stack) awssns.Topic {
	topic := awssns.NewTopic(stack, new("Alarms"), &awssns.TopicProps{EnforceSSL: new(true)})
	// The policy that demands TLS replaces the default one, which let alarms publish.
	topic.AddToResourcePolicy(awsiam.NewPolicyStatement(&awsiam.PolicyStatementProps{
		Principals: &[]awsiam.IPrincipal{awsiam.NewServicePrincipal(new("cloudwatch.amazonaws.com"), nil)},
		Actions:    jsii.Strings("sns:Publish"), Resources: jsii.Strings(*topic.TopicArn()),
		Conditions: &map[string]any{"ArnLike": map[string]string{"aws:SourceArn": d.arn("cloudwatch", "alarm:"+d.Prefix()+"-*")}},
	}))
	if d.AlarmEmail != "" {
		awssns.NewSubscription(stack, new("Email"), &awssns.SubscriptionProps{Topic: topic, Protocol: awssns.SubscriptionProtocol_EMAIL, Endpoint: &d.AlarmEmail})
	}
	output(stack, "AlarmTopic", topic.TopicArn())
	return topic
}
