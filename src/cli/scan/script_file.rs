//! The file that `--fixes` names.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::fix::whole::Script;

/// The script goes to a file beside its own, so that a scan that fails leaves an earlier one whole.
pub struct ScriptFile<'a> {
    path: &'a Path,
    draft: PathBuf,
}

impl<'a> ScriptFile<'a> {
    pub fn open(path: &'a Path) -> Result<Self, String> {
        let mut draft = path.as_os_str().to_owned();
        draft.push(".part");
        let file = Self {
            path,
            draft: draft.into(),
        };
        let mut head = Vec::new();
        let _ = fs::File::open(path).and_then(|it| it.take(64).read_to_end(&mut head));
        if path.is_dir() || !head.is_empty() && !Script::is_start(&head) {
            return Err(format!(
                "{} is not an earlier fix script, and is left as it is",
                path.display()
            ));
        }
        let tried = fs::write(&file.draft, "").and_then(|()| fs::remove_file(&file.draft));
        tried.map_err(|error| file.problem(&error))?;
        Ok(file)
    }

    pub fn write(self, script: &Script) -> Result<(), String> {
        let written =
            fs::write(&self.draft, &script.text).and_then(|()| fs::rename(&self.draft, self.path));
        written.map_err(|error| self.problem(&error))?;
        eprintln!(
            "fbaudit: wrote {}; fixes: {}, left out: {}",
            self.path.display(),
            script.fixes,
            script.left_out
        );
        Ok(())
    }

    fn problem(&self, error: &std::io::Error) -> String {
        format!("cannot write {}: {error}", self.path.display())
    }
}
