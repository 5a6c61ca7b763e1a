//! Building and running C and C++ programs against the libraries that cargo has just built.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// What the static library needs from the system.
pub const SYSTEM_LIBRARIES: [&str; 3] = ["-lpthread", "-ldl", "-lm"];
const TIMEOUT_SECONDS: &str = "120";

#[derive(Clone, Copy, Debug)]
pub enum Linkage {
    Static,
    Shared,
}

pub fn in_crate(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A compiler for the oldest language standard that the header supports, with warnings as errors.
pub fn compiler(is_cpp: bool) -> Command {
    let (name, standard) = if is_cpp { ("g++", "-std=c++11") } else { ("gcc", "-std=c99") };
    let mut command = Command::new(name);
    command.args([standard, "-Wall", "-Wextra", "-pedantic", "-Werror", "-I"]).arg(in_crate("include"));
    command
}

#[track_caller]
pub fn succeed(output: std::io::Result<Output>) -> Output {
    let output = output.expect("the command could not be started");
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{}\n{stdout}\n{stderr}", output.status);
    output
}

pub struct Program(PathBuf);

impl Program {
    pub fn build(source: &str, link: Linkage) -> Self {
        let source = in_crate(source);
        let name = format!("spinfix-c-{}-{link:?}", source.file_stem().unwrap().display());
        let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        // Cargo puts the libraries in the same folder as the test.
        let libraries = std::env::current_exe().unwrap().with_file_name("");
        let mut command = compiler(source.extension().unwrap() == "cpp");
        command.args(["-D_DEFAULT_SOURCE", "-pthread"]).arg(&source).arg("-o").arg(&program);
        match link {
            // Leaving the debug information out halves the time.
            Linkage::Static => {
                command.arg(libraries.join("libspinfix_c.a")).args(SYSTEM_LIBRARIES).arg("-Wl,-S")
            }
            // An RPATH has priority over cargo's LD_LIBRARY_PATH, where an older `cargo build` may have left a
            // library.
            Linkage::Shared => command
                .args(["-lspinfix_c", "-Wl,--disable-new-dtags", "-L"])
                .arg(&libraries)
                .args(["-Xlinker", "-rpath", "-Xlinker"])
                .arg(&libraries),
        };
        succeed(command.output());
        Self(program)
    }

    /// The journals go to `folder`.
    pub fn run_in(&self, folder: &Path, arguments: &[&str]) -> std::io::Result<Output> {
        Command::new("timeout").arg(TIMEOUT_SECONDS).arg(&self.0).args(arguments).current_dir(folder).output()
    }

    #[track_caller]
    pub fn pass(&self, case: &str) {
        succeed(self.run_in(tempfile::tempdir().unwrap().path(), &[case]));
    }
}
