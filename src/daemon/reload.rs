//! Reloads the configuration. If anything in it is invalid, nothing changes.

use std::sync::Arc;

use super::supervisor::Supervisor;
use super::{Daemon, LoadedConfig, Role, Secrets};
use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::config::Config;
use crate::control::Reloaded;
use crate::lang::Report;
use crate::slave::ScriptSet;

impl Daemon {
    /// Reads the configuration and its scripts again.
    pub async fn reload(self: &Arc<Self>) -> Result<Reloaded> {
        let _guard = self.reloading.lock().await;
        let daemon = self.clone();
        let outcome = blocking::FILES.try_run(move || daemon.load_again()).await.flatten();
        let loaded = outcome.inspect_err(|failure| {
            tracing::error!("the reload changes nothing:");
            failure.message().lines().for_each(|line| tracing::error!("{line}"));
        })?;
        if self.shutdown.is_cancelled() {
            return Err(Fault::Failed.because("the daemon is shutting down"));
        }
        let mut reloaded = self.adopt(loaded);
        if let Some(console) = self.web_console.get() {
            reloaded.warnings.extend(console.reload(self).await.err().map(|it| it.to_string()));
        }
        reloaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        tracing::info!("reloaded: {reloaded}");
        Ok(reloaded)
    }

    fn load_again(&self) -> Result<LoadedConfig> {
        let path = self.loaded().config.path.clone().filter(|_| self.role == Role::Service);
        let path =
            path.ok_or_else(|| Fault::Failed.because("there is no configuration file to reload"))?;
        let mut report = Report::default();
        let loaded = LoadedConfig::load(
            Config::load(&path)?,
            self.runtime.table(),
            Secrets::Required,
            &mut report,
        );
        if report.has_errors() {
            return Err(report.into());
        }
        report.log_warnings();
        Ok(loaded)
    }

    fn adopt(&self, mut loaded: LoadedConfig) -> Reloaded {
        let (old, old_scripts) = (self.loaded(), Arc::new(self.runtime.scripts()));
        let warnings = keep_fixed_sections(&mut loaded.config, &old.config);
        let scripts = renew_scripts(&mut loaded.scripts, &old.scripts, &old_scripts);
        let loaded = Arc::new(loaded);
        for (name, supervisor) in self.supervisors.lock().iter() {
            let plan = loaded.plans.iter().find(|plan| plan.config.name == *name);
            if let Ok(slave) = self.runtime.slave(name.as_str())
                && !plan.is_some_and(|plan| plan.is_equivalent(&supervisor.plan()))
            {
                slave.pin_scripts(old_scripts.clone());
            }
        }
        self.runtime.replace_scripts(scripts);
        self.runtime.set_secrets(loaded.secrets.clone());
        *self.loaded.lock() = loaded.clone();
        self.configure_ports();
        Reloaded { warnings, ..self.update_supervisors(&loaded) }
    }

    /// Starts, updates and removes supervisors to match `loaded`.
    pub(super) fn update_supervisors(&self, loaded: &LoadedConfig) -> Reloaded {
        let mut supervisors = self.supervisors.lock();
        let (mut former, mut changes) = (std::mem::take(&mut *supervisors), Reloaded::default());
        for plan in &loaded.plans {
            let name = &plan.config.name;
            let supervisor = former.remove(name).unwrap_or_else(|| {
                changes.added.push(name.to_string());
                Supervisor::spawn(
                    self.runtime.clone(),
                    plan.clone(),
                    loaded.config.daemon.state_dir.clone(),
                )
            });
            if !supervisor.plan().is_equivalent(plan) {
                changes.changed.push(name.to_string());
                supervisor.change_plan(plan.clone());
            }
            supervisors.insert(name.clone(), supervisor);
        }
        for name in former.into_keys() {
            self.runtime.slave(name.as_str()).iter().for_each(|slave| slave.restart_when_idle());
            changes.removed.push(name.to_string());
        }
        changes
    }
}

/// Copies the sections that only a restart can change from `old` to `new`, and returns a warning
/// for each that differed.
fn keep_fixed_sections(new: &mut Config, old: &Config) -> Vec<String> {
    let sections = [
        ("daemon", new.daemon != old.daemon),
        ("extensions", new.extensions != old.extensions),
        ("fleet", new.fleet != old.fleet),
        ("web", new.web != old.web),
    ];
    (new.daemon, new.extensions, new.fleet, new.web) =
        (old.daemon.clone(), old.extensions.clone(), old.fleet.clone(), old.web.clone());
    let changed = sections.into_iter().filter(|(_, has_changed)| *has_changed);
    changed
        .map(|(section, _)| format!("the change to [{section}] takes effect at the next restart"))
        .collect()
}

/// Returns the scripts to keep loaded: those of the new configuration, then those that were loaded
/// in other ways.
fn renew_scripts(new: &mut ScriptSet, old: &ScriptSet, loaded: &ScriptSet) -> ScriptSet {
    for (name, script) in new.iter_mut() {
        // Keep the loaded copy, which holds the locks of the slaves that are running it.
        if let Some(same) = loaded.get(name).filter(|loaded| loaded.has_same_source(script)) {
            *script = same.clone();
        }
    }
    let others =
        loaded.iter().filter(|(name, _)| !old.contains_key(*name) && !new.contains_key(*name));
    new.iter().chain(others).map(|(name, script)| (name.clone(), script.clone())).collect()
}
