//! A real terminal emulator, for what only shows on a screen.

use super::{Rig, until};

/// Its server ends on drop.
pub struct Tmux<'a>(&'a Rig);

impl<'a> Tmux<'a> {
    pub fn start(rig: &'a Rig, shell: &str, columns: u16) -> Self {
        let tmux = Self(rig);
        let line = format!("tmux -S tmux.sock -f /dev/null new-session -d -x {columns} -y 40 'exec {shell}'");
        super::Run::start(rig.line(line).env("HOME", rig.path("")).env("SHELL", "/bin/sh")).exits(0);
        until("the shell prompts", || !tmux.screen().trim().is_empty());
        tmux
    }

    pub fn run(&self, command: &str) -> String {
        self.0.run(format!("tmux -S tmux.sock {command}")).exits(0).out
    }

    /// Types the text, with `$JOB` filled in, and then presses the keys that tmux knows by these names.
    pub fn press(&self, text: &str, keys: &str) {
        let text = text.replace("$JOB", &self.0.name);
        super::Run::start(self.0.line("tmux -S tmux.sock send-keys -l --").arg(text)).exits(0);
        self.run(&format!("send-keys {keys}"));
    }

    pub fn screen(&self) -> String {
        self.run("capture-pane -p")
    }

    #[track_caller]
    pub fn shows(&self, text: &str) {
        let (text, start) = (text.replace("$JOB", &self.0.name), std::time::Instant::now());
        while !self.screen().contains(&text) {
            assert!(start.elapsed() < super::PATIENCE, "no {text:?} in {}", self.screen());
        }
    }
}

impl Drop for Tmux<'_> {
    fn drop(&mut self) {
        self.0.run("tmux -S tmux.sock kill-server").finish();
    }
}
