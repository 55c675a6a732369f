//! Puts a new configuration in force, or changes nothing.

use std::sync::Arc;

use super::keeper::Keeper;
use super::{Daemon, Role, Secrets, Site};
use crate::base::fault::{Fault, Result};
use crate::config::Config;
use crate::control::Reloaded;
use crate::lang::Report;
use crate::slave::ScriptSet;

impl Daemon {
    /// Reads the configuration and its scripts again.
    pub async fn reload(self: &Arc<Self>) -> Result<Reloaded> {
        let _alone = self.reloading.lock().await;
        let daemon = self.clone();
        let loading = tokio::task::spawn_blocking(move || daemon.load_again()).await;
        let loaded = loading.unwrap_or_else(|error| Err(Fault::Failed.because(error.to_string())));
        let site = loaded.inspect_err(|failure| {
            tracing::error!("the reload changes nothing:");
            failure.message().lines().for_each(|line| tracing::error!("{line}"));
        })?;
        if self.shutdown.is_cancelled() {
            return Err(Fault::Failed.because("the daemon is shutting down"));
        }
        let reloaded = self.adopt(site);
        reloaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        tracing::info!("reloaded: {reloaded}");
        Ok(reloaded)
    }

    fn load_again(&self) -> Result<Site> {
        let path = self.site().config.path.clone().filter(|_| self.role == Role::Service);
        let path =
            path.ok_or_else(|| Fault::Failed.because("there is no configuration file to reload"))?;
        let mut report = Report::default();
        let site =
            Site::load(Config::load(&path)?, self.runtime.table(), Secrets::Required, &mut report);
        if report.has_errors() {
            return Err(report.into());
        }
        report.log_warnings();
        Ok(site)
    }

    fn adopt(&self, mut site: Site) -> Reloaded {
        let (old, old_scripts) = (self.site(), Arc::new(self.runtime.scripts()));
        let warnings = keep_fixed_sections(&mut site.config, &old.config);
        let scripts = renew_scripts(&mut site.scripts, &old.scripts, &old_scripts);
        let site = Arc::new(site);
        for (name, keeper) in self.keepers.lock().iter() {
            let plan = site.plans.iter().find(|plan| plan.config.name == *name);
            if let Ok(slave) = self.runtime.slave(name.as_str())
                && !plan.is_some_and(|plan| plan.is_like(&keeper.plan()))
            {
                slave.keep_to(old_scripts.clone());
            }
        }
        self.runtime.replace_scripts(scripts);
        self.runtime.set_secrets(site.secrets.clone());
        *self.site.lock() = site.clone();
        self.configure_ports();
        Reloaded { warnings, ..self.employ_keepers(&site) }
    }

    /// Makes the keepers those that `site` calls for.
    pub(super) fn employ_keepers(&self, site: &Site) -> Reloaded {
        let mut keepers = self.keepers.lock();
        let (mut former, mut changes) = (std::mem::take(&mut *keepers), Reloaded::default());
        for plan in &site.plans {
            let name = &plan.config.name;
            let keeper = former.remove(name).unwrap_or_else(|| {
                changes.added.push(name.to_string());
                Keeper::employ(
                    self.runtime.clone(),
                    plan.clone(),
                    site.config.daemon.state_dir.clone(),
                )
            });
            if !keeper.plan().is_like(plan) {
                changes.changed.push(name.to_string());
                keeper.change_plan(plan.clone());
            }
            keepers.insert(name.clone(), keeper);
        }
        for name in former.into_keys() {
            self.runtime.slave(name.as_str()).iter().for_each(|slave| slave.retire_when_idle());
            changes.removed.push(name.to_string());
        }
        changes
    }
}

/// Gives `new` the old values of what only a restart changes, with a warning for each.
fn keep_fixed_sections(new: &mut Config, old: &Config) -> Vec<String> {
    let sections = [
        ("daemon", new.daemon != old.daemon),
        ("extensions", new.extensions != old.extensions),
        ("fleet", new.fleet != old.fleet),
    ];
    (new.daemon, new.extensions, new.fleet) =
        (old.daemon.clone(), old.extensions.clone(), old.fleet.clone());
    let changed = sections.into_iter().filter(|(_, has_changed)| *has_changed);
    changed
        .map(|(section, _)| format!("the change to [{section}] takes effect at the next restart"))
        .collect()
}

/// The scripts to have loaded from now on: the site's, and then those that came by other ways.
fn renew_scripts(new: &mut ScriptSet, old: &ScriptSet, loaded: &ScriptSet) -> ScriptSet {
    for (name, script) in new.iter_mut() {
        // The loaded one has the locks of the slaves that are in it.
        if let Some(same) = loaded.get(name).filter(|loaded| loaded.reads_the_same_as(script)) {
            *script = same.clone();
        }
    }
    let others =
        loaded.iter().filter(|(name, _)| !old.contains_key(*name) && !new.contains_key(*name));
    new.iter().chain(others).map(|(name, script)| (name.clone(), script.clone())).collect()
}
