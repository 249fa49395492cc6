// @ts-check
// Reads a JSON array of questions from stdin, and writes IAM's verdict on each as
// a JSON array. It works offline.
"use strict";

const { readFileSync } = require("node:fs");
const { runSimulation } = require("@cloud-copilot/iam-simulate");

/**
 * @typedef {object} Question
 * @property {string} account
 * @property {object[]} policies The role's policy documents.
 * @property {object | null} resourcePolicy
 * @property {string} action
 * @property {string} resource
 * @property {Record<string, string>} context
 */

/**
 * @param {Question} question
 * @returns {Promise<string>} Allowed, ImplicitlyDenied or ExplicitlyDenied.
 */
async function verdict({ account, policies, resourcePolicy, action, resource, context }) {
  const response = await runSimulation(
    {
      request: {
        principal: `arn:aws:iam::${account}:role/function`,
        action,
        resource: { resource, accountId: account },
        contextVariables: context,
      },
      identityPolicies: policies.map((policy, i) => ({ name: `policy-${i}`, policy })),
      resourcePolicy: resourcePolicy ?? undefined,
      serviceControlPolicies: [],
      resourceControlPolicies: [],
    },
    {},
  );
  if (response.resultType === "error") {
    throw new Error(`${action} on ${resource}: ${JSON.stringify(response.errors)}`);
  }
  return response.overallResult;
}

/** @returns {Promise<void>} */
async function main() {
  /** @type {Question[]} */
  const questions = JSON.parse(readFileSync(0, "utf8"));
  /** @type {string[]} */
  const verdicts = [];
  for (const question of questions) {
    verdicts.push(await verdict(question));
  }
  console.log(JSON.stringify(verdicts));
}

main();
