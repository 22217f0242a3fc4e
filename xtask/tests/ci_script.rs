//! What `.ci/run` tells the tests about the corpus.

#![cfg(unix)]

use std::fs;
use std::path::Path;
use std::process::Command;

/// Shell functions take the place of the tools, so the script builds and installs nothing.
const RUN_WITHOUT_TOOLS: &str = r#"
    apt-get() { :; }
    cargo() {
        if [[ $* == "xtask test" ]]; then echo "$CI ${PLEACH_CORPUS-unset} ${PLEACH_WITHOUT_CORPUS-unset}"; fi
    }
    source "$0"
"#;

/// The variables that the tests would see, or `None` if the script fails.
fn run(parent: &Path, corpus: Option<&str>) -> Option<String> {
    let mut bash = Command::new("bash");
    bash.args(["-c", RUN_WITHOUT_TOOLS]).arg(parent.join("clone/.ci/run"));
    bash.env_remove("PLEACH_CORPUS").env_remove("CI");
    bash.envs(corpus.map(|corpus| ("PLEACH_CORPUS", corpus)));
    let output = bash.output().unwrap();
    let printed = String::from_utf8(output.stdout).unwrap();
    output.status.success().then(|| printed.trim().replace(parent.to_str().unwrap(), "PARENT"))
}

#[test]
fn it_runs_without_a_corpus_and_is_strict_with_one() -> std::io::Result<()> {
    let folder = tempfile::tempdir()?;
    let parent = folder.path().canonicalize()?;
    fs::create_dir_all(parent.join("clone/.ci"))?;
    fs::write(parent.join("clone/.ci/run"), include_str!("../../.ci/run"))?;
    assert_eq!(run(&parent, None).unwrap(), "true unset true");
    assert_eq!(run(&parent, Some("")).unwrap(), "true unset true");

    fs::create_dir_all(parent.join("shared/corpus"))?;
    assert_eq!(run(&parent, None).unwrap(), "true PARENT/shared/corpus unset");
    fs::create_dir(parent.join("chosen"))?;
    assert_eq!(run(&parent, Some("../chosen")).unwrap(), "true PARENT/chosen unset");
    assert_eq!(run(&parent, Some("../mistyped")), None);
    Ok(())
}
