name: meshbench
description: Run OPF formats on the base and the head commit, and fail if the head is worse.

inputs:
  run:
    description: The flags of `meshbench run`, such as `--case case30 --plugin mine.py --format exact-1,mine`.
    required: true
  compare:
    description: Further flags of `meshbench compare`, such as `--tolerance regret=0.01`.
    default: ""
  base:
    description: The commit to compare with. By default, what a pull request is merged into, or the branch before a push.
    default: ""
  requirements:
    description: A pip requirements file with what the plugin needs.
    default: ""
  python-version:
    description: The Python to set up. If empty, the job's own is used.
    default: "3.11"
  name:
    description: The name of the uploaded artifact. Each use in a workflow needs its own.
    default: meshbench

runs:
  using: composite
  steps:
    - if: inputs.python-version != ''
      uses: actions/setup-python@v7
      with:
        python-version: ${{ inputs.python-version }}
    # Inputs reach the shell only as variables, so they never become code.
    - name: Install meshbench
      shell: bash
      env:
        REQUIREMENTS: ${{ inputs.requirements }}
      run: |
        (cd "$GITHUB_ACTION_PATH" && python -m pip install --quiet --constraint constraints.txt '.[pglib,raw]')
        if [ -n "$REQUIREMENTS" ]; then python -m pip install --quiet --requirement="$REQUIREMENTS"; fi
    - name: Compare the commits
      shell: bash
      env:
        RUN: ${{ inputs.run }}
        COMPARE: ${{ inputs.compare }}
        BASE: ${{ inputs.base }}
        OUT: ${{ runner.temp }}/meshbench/${{ inputs.name }}
      # A cancelled step signals only its first process, so Python takes the shell's place.
      run: >-
        exec python "$GITHUB_ACTION_PATH/action/compare_commits.py"
        --run="$RUN" --compare="$COMPARE" --base="$BASE" --out="$OUT" --summary="$GITHUB_STEP_SUMMARY"
    - if: ${{ !cancelled() }}
      uses: actions/upload-artifact@v7
      with:
        name: ${{ inputs.name }}
        path: ${{ runner.temp }}/meshbench/${{ inputs.name }}
        overwrite: true
        include-hidden-files: true # or each folder would lose its ledger, .meshbench.json
