package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/cxapi"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/cdklabs/cdk-nag-go/cdknag/v2"

	"tidemark/infra/internal/stage"
)

// deployment is what the stacks share while they are built.
type deployment struct {
	*stage.Stage
	app awscdk.App
	// code is the folder of each function's asset.
	code assets
	// bucket is the name of the store's bucket, once the storage stack has it.
	bucket string
}

// synth writes the cloud assembly, and fails on any finding of cdk-nag.
func synth(s *stage.Stage, lambdas, out string) (err error) {
	scratch, err := os.MkdirTemp("", "tidemark-assets-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	code, err := gatherAssets(s, lambdas, scratch)
	if err != nil {
		return err
	}
	// The CDK's Go bindings panic with what its JavaScript throws.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	d := &deployment{Stage: s, code: code, app: awscdk.NewApp(&awscdk.AppProps{
		Outdir: &out, AutoSynth: new(false), AnalyticsReporting: new(false), StackTraces: new(false), TreeMetadata: new(false),
		Context: &map[string]any{"@aws-cdk/core:defaultCrossStackReferences": "strong"},
	})}
	storage := d.storageStack()
	api := d.apiStack()
	// This is what puts the migration before the new code.
	api.stack.AddStackDependency(storage, nil)
	d.schedulesStack(api)
	awscdk.Tags_Of(d.app).Add(new("tidemark:stage"), &s.Name, nil)
	awscdk.Aspects_Of(d.app).Add(cdknag.NewAwsSolutionsChecks(nil), nil)
	return findings(d.app.Synth(nil))
}

func (d *deployment) newStack(name, description string) awscdk.Stack {
	return awscdk.NewStack(d.app, new(d.Prefix()+"-"+name), &awscdk.StackProps{
		Description: &description, Env: &awscdk.Environment{Region: &d.Region},
	})
}

// findings reports the warnings and errors that only the CDK's CLI would show.
//
//nolint:staticcheck // Synth still returns these types, though their definition has moved.
func findings(assembly cxapi.CloudAssembly) error {
	var found []string
	for _, stack := range *assembly.Stacks() {
		for _, message := range *stack.Messages() {
			if message.Level != cxapi.SynthesisMessageLevel_INFO {
				found = append(found, fmt.Sprintf("%s: %v", *message.Id, message.Entry.Data))
			}
		}
	}
	if len(found) > 0 {
		return fmt.Errorf("the stacks have findings:\n%s", strings.Join(found, "\n"))
	}
	return nil
}

// suppress accepts a cdk-nag rule's finding on a construct and its children, or
// only the findings that match the given patterns.
func suppress(on constructs.IConstruct, rule, reason string, patterns ...string) {
	suppression := &cdknag.NagPackSuppression{Id: new("AwsSolutions-" + rule), Reason: &reason}
	if len(patterns) > 0 {
		var only []any
		for _, pattern := range patterns {
			only = append(only, &cdknag.RegexAppliesTo{Regex: &pattern})
		}
		suppression.AppliesTo = &only
	}
	cdknag.NagSuppressions_AddResourceSuppressions(on, &[]*cdknag.NagPackSuppression{suppression}, new(true))
}

func output(stack awscdk.Stack, name string, value *string) {
	awscdk.NewCfnOutput(stack, &name, &awscdk.CfnOutputProps{Value: value})
}
