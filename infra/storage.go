package main

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awss3"

	"tidemark/shared/catalog"
)

// undeleteDays is how long the bucket keeps what was deleted, so that a backup
// of the database that is up to this old can be given its objects back.
const undeleteDays = 7.0

// storageStack holds the state: the database's schema, and the bucket.
func (d *deployment) storageStack() awscdk.Stack {
	stack := d.newStack("storage", "Tidemark: the bucket, and the database's migration")
	migration := d.migration(stack)
	if d.bucket = d.Store.Bucket; d.bucket == "" {
		bucket := newBucket(stack)
		// A first deployment with a wrong token then leaves no bucket behind.
		bucket.Node().AddDependency(migration)
		d.bucket = *bucket.BucketName()
	}
	output(stack, "BucketName", &d.bucket)
	return stack
}

// migration is a new resource for each release, and never an updated one. A
// rollback then only deletes it; an update would be undone by running the old
// code against the newer schema, which it refuses, and the stack would be stuck.
func (d *deployment) migration(stack awscdk.Stack) awscdk.CustomResource {
	spec := specOf(catalog.FnMigrate)
	return awscdk.NewCustomResource(stack, new("Migration"+d.code.migration), &awscdk.CustomResourceProps{
		ServiceToken:   d.newFunction(stack, spec, nil).FunctionArn(),
		ResourceType:   new("Custom::Migration"),
		ServiceTimeout: awscdk.Duration_Seconds(new(spec.Timeout.Seconds() + 60)),
	})
}

func newBucket(stack awscdk.Stack) awss3.Bucket {
	bucket := awss3.NewBucket(stack, new("Bucket"), &awss3.BucketProps{
		BlockPublicAccess: awss3.BlockPublicAccess_BLOCK_ALL(),
		ObjectOwnership:   awss3.ObjectOwnership_BUCKET_OWNER_ENFORCED,
		Encryption:        awss3.BucketEncryption_S3_MANAGED,
		EnforceSSL:        new(true),
		MinimumTLSVersion: new(1.2),
		RemovalPolicy:     awscdk.RemovalPolicy_RETAIN,
		Versioned:         new(true),
		LifecycleRules: &[]*awss3.LifecycleRule{{
			NoncurrentVersionExpiration:         awscdk.Duration_Days(new(undeleteDays)),
			ExpiredObjectDeleteMarker:           new(true),
			AbortIncompleteMultipartUploadAfter: awscdk.Duration_Days(new(1.0)),
		}},
	})
	// The bucket stays TLS-only after its stack has gone.
	bucket.Policy().ApplyRemovalPolicy(awscdk.RemovalPolicy_RETAIN)
	suppress(bucket, "S1", "Only the functions and the URLs that they sign reach the bucket, and the API logs those requests. Server access logs would need a second bucket that grows with every transfer.")
	return bucket
}
