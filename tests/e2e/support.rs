//! A scratch project, and the real binary run in it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub struct Project {
    folder: tempfile::TempDir,
}

#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Project {
    pub fn new(files: &[(&str, &str)]) -> Self {
        let project = Self { folder: tempfile::Builder::new().prefix("ldls").tempdir().unwrap() };
        files.iter().for_each(|(name, text)| project.write(name, text));
        project
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// ldls in the project's folder, with no arguments yet.
    pub fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ldls"));
        command.current_dir(self.root()).stdin(Stdio::null());
        command.env_remove("GITHUB_WORKSPACE").env_remove("CLICOLOR_FORCE");
        command
    }

    /// Runs ldls with these arguments, split as a shell would.
    pub fn ldls(&self, arguments: &str) -> Output {
        Output::of(self.command().args(shlex::split(arguments).unwrap()))
    }

    /// Runs `ldls --check --format json` with these further arguments.
    pub fn check(&self, arguments: &str) -> Output {
        self.ldls(&format!("--check --format json {arguments}"))
    }
}

impl Output {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { status: output.status.code().expect(&stderr), stdout, stderr }
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }

    /// The value of `key` in each item of the JSON report's `list`, as text.
    pub fn each(&self, list: &str, key: &str) -> Vec<String> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        self.json()[list].as_array().unwrap().iter().map(|item| text(&item[key])).collect()
    }

    #[track_caller]
    pub fn assert_fails_with(&self, cause: &str) {
        assert!(self.status == 2 && self.stderr.contains(cause), "wanted `{cause}`: {self:#?}");
    }
}
