package main

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsscheduler"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"

	"tidemark/shared/catalog"
)

// schedulesStack holds the schedules and the alarms. Deleting it stops scheduled
// cleanup, and leaves the API serving.
func (d *deployment) schedulesStack(s service) {
	stack := d.newStack("schedules", "Tidemark: the cleanup schedules and the alarms")
	undelivered := newDeadLetterQueue(stack, "Undelivered")
	// A role can be tied to a group of schedules, but not to one schedule.
	group := awsscheduler.NewCfnScheduleGroup(stack, new("Group"), &awsscheduler.CfnScheduleGroupProps{Name: new(d.Prefix())})
	role := awsiam.NewRole(stack, new("Role"), &awsiam.RoleProps{
		AssumedBy: awsiam.NewServicePrincipal(new("scheduler.amazonaws.com"), &awsiam.ServicePrincipalOpts{Conditions: &map[string]any{
			"StringEquals": map[string]*string{"aws:SourceAccount": awscdk.Aws_ACCOUNT_ID(), "aws:SourceArn": group.AttrArn()},
		}}),
	})
	allow(role, []string{"sqs:SendMessage"}, *undelivered.QueueArn())
	for _, schedule := range catalog.Schedules() {
		target := s.functions[schedule.Function].FunctionArn()
		allow(role, []string{"lambda:InvokeFunction"}, *target)
		awsscheduler.NewCfnSchedule(stack, &schedule.Name, &awsscheduler.CfnScheduleProps{
			Name: &schedule.Name, GroupName: group.Ref(),
			ScheduleExpression: new(schedule.Expression()), ScheduleExpressionTimezone: new("UTC"),
			FlexibleTimeWindow: &awsscheduler.CfnSchedule_FlexibleTimeWindowProperty{Mode: new("OFF")},
			Target: &awsscheduler.CfnSchedule_TargetProperty{
				Arn: target, RoleArn: role.RoleArn(), Input: new(schedule.Payload()),
				DeadLetterConfig: &awsscheduler.CfnSchedule_DeadLetterConfigProperty{Arn: undelivered.QueueArn()},
				// Past this age, the next firing does the same work.
				RetryPolicy: &awsscheduler.CfnSchedule_RetryPolicyProperty{
					MaximumRetryAttempts: new(5.0), MaximumEventAgeInSeconds: new(catalog.Frequent.Every.Seconds()),
				},
			},
		}).Node().AddDependency(role)
	}
	output(stack, "UndeliveredQueue", undelivered.QueueUrl())
	d.alarms(stack, s, undelivered)
}

func newDeadLetterQueue(stack awscdk.Stack, name string) awssqs.Queue {
	queue := awssqs.NewQueue(stack, &name, &awssqs.QueueProps{
		Encryption: awssqs.QueueEncryption_SQS_MANAGED, EnforceSSL: new(true), RetentionPeriod: awscdk.Duration_Days(new(14.0)),
	})
	suppress(queue, "SQS3", "This is itself a dead-letter queue. Nothing consumes it, and an alarm reports any message.")
	return queue
}
