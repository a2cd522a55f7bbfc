# Copy to .github/workflows/races.yml, and set the repository variable LDLS_GIT_URL.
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
      - id: cache
        uses: actions/cache@v4
        with:
          path: ~/.cargo/bin/ldls
          key: ldls-0.1.0-${{ runner.os }}
      - if: steps.cache.outputs.cache-hit != 'true'
        env:
          LDLS_GIT_URL: ${{ vars.LDLS_GIT_URL }}
        run: |
          sudo apt-get install -y autoconf automake libtool pkg-config make
          cargo install --locked --git "$LDLS_GIT_URL" ldls
      - name: Annotate the changed lines, and fail on races
        run: ldls --check --format github
      - name: Write a report for code scanning
        if: ${{ !cancelled() }}
        run: ldls --check --format sarif > ldls.sarif || [ $? -eq 1 ]
      - if: ${{ !cancelled() }}
        uses: github/codeql-action/upload-sarif@v3
        with:
          sarif_file: ldls.sarif
