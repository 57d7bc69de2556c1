import type { Reporter } from 'vitest/node';

/** Fails the run if any test of the server suites was skipped. */
export const noSkips: Reporter = {
  onTestRunEnd(modules) {
    const skipped = modules
      .filter((module) => module.project.name.startsWith('postgres'))
      .flatMap((module) => [...module.children.allTests('skipped')]);
    for (const test of skipped) console.error(`REQUIRE_POSTGRES=1, but this test was skipped: ${test.fullName}`);
    if (skipped.length > 0) process.exitCode = 1;
  },
};
