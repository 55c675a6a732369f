"""Prints what junitparser finds in a JUnit report."""

import sys

from junitparser import JUnitXml

report = JUnitXml.fromfile(sys.argv[1])
report.update_statistics()
print(f"{report.tests} tests, {report.failures} failures,", end=" ")
print(f"{report.errors} errors, {report.skipped} skipped")
for suite in report:
    for case in suite:
        print(case.classname, case.name)
        for result in case.result:
            print(type(result).__name__, result.type, result.message, result.text or "")
