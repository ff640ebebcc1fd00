name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test-and-tables:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # Debian, whose packages .ci/run installs
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Lint, test and generate the tables
        run: bash .ci/run
      - name: Show the tables
        if: ${{ !cancelled() && hashFiles('results/fresh/comparison.md') != '' }}
        run: |
          for page in results/fresh/tables/table_*.md results/fresh/comparison.md; do
            cat "$page"
            echo
          done >> "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: tables
          path: results/fresh
