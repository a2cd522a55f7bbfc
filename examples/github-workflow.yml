# Copy to .github/workflows/races.yml, and set the repository variable LDLS_WHEEL_URL to where you keep
# the wheel that scripts/release built.
name: Data races
on: [push, pull_request]
permissions:
  contents: read
  security-events: write
jobs:
  ldls:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - env:
          LDLS_WHEEL_URL: ${{ vars.LDLS_WHEEL_URL }}
        run: pipx install "$LDLS_WHEEL_URL"
      - name: Annotate the changed lines, and fail on races
        run: ldls --check --format github
      - name: Write a report for code scanning
        if: ${{ !cancelled() }}
        run: ldls --check --format sarif > ldls.sarif || [ $? -eq 1 ]
      - if: ${{ !cancelled() }}
        uses: github/codeql-action/upload-sarif@v3
        with:
          sarif_file: ldls.sarif
