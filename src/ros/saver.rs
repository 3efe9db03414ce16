//! Which file the map lives in, and the thread that saves it there.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, ensure};

use super::config::Config;
use crate::io::layouts::Layout;
use crate::io::map_file::MapFile;
use crate::io::output;
use crate::online::{Engine, Mode, Snapshot};

/// Added to the name of another system's map, which is never written to, for the map that grows from it.
const EXTENDED: &str = ".extended.yaml";

/// Takes what a save came to, as a sentence for the user.
pub(super) type Reply = Box<dyn FnOnce(Result<String>) + Send>;

struct Save {
    snapshot: Snapshot,
    revision: u64,
    /// How many resets came before it.
    resets: u64,
    reply: Reply,
}

/// What the saves so far have come to.
#[derive(Default)]
struct Record {
    /// The engine's revision that the file holds.
    revision: u64,
    failure: Option<String>,
    /// Saves that have been asked for and have not ended.
    pending: usize,
}

pub(super) struct MapSaver {
    path: PathBuf,
    mode: Mode,
    /// Whether the user named the file. Otherwise it is written only on request.
    is_named: bool,
    period: Option<Duration>,
    tried: Instant,
    resets: u64,
    saves: mpsc::Sender<Save>,
    record: Arc<Mutex<Record>>,
}

impl MapSaver {
    /// Also gives the stored map, which is empty if there is no file yet.
    pub fn open(config: &Config) -> Result<(Self, Snapshot)> {
        let named = config.map_file.as_deref().map(|path| load(path, config).context("parameter map_file"));
        let (path, file, stored) = named.unwrap_or_else(unnamed)?;
        let (saves, requests) = mpsc::channel();
        let (is_named, period) = (config.map_file.is_some(), config.save_period);
        let failure = (is_named && config.mode == Mode::Mapping).then(|| foreseen_failure(&path)).flatten();
        let record = Arc::new(Mutex::new(Record { failure, ..Record::default() }));
        let writer = Writer { path: path.clone(), file, resets: 0, record: record.clone() };
        std::thread::Builder::new().name("saver".into()).spawn(move || writer.run(requests))?;
        Ok((
            Self { path, mode: config.mode, is_named, period, tried: Instant::now(), resets: 0, saves, record },
            stored,
        ))
    }

    /// Whether the map is saved without being asked for.
    pub fn is_automatic(&self) -> bool {
        self.is_named && self.mode == Mode::Mapping
    }

    /// Whether the engine has a map that should be in the file and is not.
    pub fn is_behind(&self, engine: &Engine) -> bool {
        self.is_automatic() && !engine.map().markers.is_empty() && self.record().revision != engine.revision()
    }

    /// Says that the engine has evidence that the file lacks, though its map is the same.
    pub fn fall_behind(&self) {
        self.record().revision = u64::MAX;
    }

    /// Why the latest save failed or the first one will, until one succeeds.
    pub fn failure(&self) -> Option<String> {
        self.record().failure.clone()
    }

    fn record(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Never while a save is under way: on a disk that is slower than the period, they would pile up without end.
    pub fn save_if_due(&mut self, engine: &Engine) {
        let is_due = self.period.is_some_and(|period| self.tried.elapsed() >= period) && self.record().pending == 0;
        if is_due && self.is_behind(engine) {
            self.save(engine, Box::new(|_| {}));
        }
    }

    pub fn save(&mut self, engine: &Engine, reply: Reply) {
        if self.mode == Mode::Frozen {
            reply(Err(anyhow!("the map is frozen, so {} is left as it is", self.path.display())));
        } else if engine.map().markers.is_empty() {
            reply(Err(anyhow!("no marker is mapped yet, so there is nothing to save")));
        } else {
            self.tried = Instant::now();
            self.record().pending += 1;
            let save = Save { snapshot: engine.snapshot(), revision: engine.revision(), resets: self.resets, reply };
            if let Err(unsent) = self.saves.send(save) {
                (unsent.0.reply)(Err(anyhow!("the thread that saves maps has failed")));
            }
        }
    }

    /// From now on the file belongs to an earlier map. Says what becomes of it.
    pub fn reset(&mut self) -> Option<String> {
        self.resets += 1;
        let path = self.path.display();
        self.path.exists().then(|| format!("{path} is kept, and is renamed to a .bak file when the new map is saved"))
    }
}

/// Logs and gives the reason why saves to `path` will fail, so that nobody maps a site before finding out.
fn foreseen_failure(path: &Path) -> Option<String> {
    let target = path.canonicalize().unwrap_or_else(|_| path.into());
    let error = output::check_folder(target.parent()?).err()?;
    let failure = format!("the map cannot be saved in {}: {}", path.display(), error.root_cause());
    tracing::error!("{failure}");
    Some(failure)
}

fn load(path: &Path, config: &Config) -> Result<(PathBuf, MapFile, Snapshot)> {
    let (file, stored) = match MapFile::open(path) {
        Ok(opened) => opened,
        Err(error) => {
            let layout = Layout::read(path, &config.settings.sizes)?;
            ensure!(!layout.is_ours(), error);
            return load_foreign(path, &layout, config.mode);
        }
    };
    let count = stored.as_ref().map_or(0, |stored| stored.map.markers.len());
    ensure!(count > 0 || config.mode == Mode::Mapping, "there is no map at {} to localise on", path.display());
    match stored {
        Some(_) => tracing::info!("loaded {count} markers from {}", path.display()),
        None => tracing::info!("starting a new map, to be saved in {}", path.display()),
    }
    Ok((path.into(), file, stored.unwrap_or_default()))
}

fn load_foreign(path: &Path, layout: &Layout, mode: Mode) -> Result<(PathBuf, MapFile, Snapshot)> {
    let mut extended = path.as_os_str().to_owned();
    extended.push(EXTENDED);
    let extended = PathBuf::from(extended);
    let ((file, earlier), foreign) = (MapFile::open(&extended)?, Snapshot::from(layout.to_map()?));
    tracing::info!("loaded {} markers from {}, another system's map", foreign.map.markers.len(), path.display());
    if mode == Mode::Frozen {
        return Ok((path.into(), file, foreign));
    }
    let verb = if earlier.is_some() { "goes on from" } else { "is saved in" };
    tracing::info!("that file is left as it is: the map that grows from it {verb} {}", extended.display());
    Ok((extended, file, earlier.unwrap_or(foreign)))
}

/// A new file in ROS's own folder, so that a map made without `map_file` can still be saved.
fn unnamed() -> Result<(PathBuf, MapFile, Snapshot)> {
    let home = std::env::var_os("ROS_HOME").map(PathBuf::from);
    let home = home.unwrap_or_else(|| std::env::home_dir().unwrap_or_else(std::env::temp_dir).join(".ros"));
    let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let path = home.join(format!("marker_map_{started}_{}.yaml", std::process::id()));
    tracing::info!("no map_file is given, so the map is saved only on ~/save_map");
    Ok((path.clone(), MapFile::open(&path)?.0, Snapshot::default()))
}

struct Writer {
    path: PathBuf,
    file: MapFile,
    /// How many resets came before the map that the file holds.
    resets: u64,
    record: Arc<Mutex<Record>>,
}

impl Writer {
    fn run(mut self, requests: mpsc::Receiver<Save>) {
        for save in requests {
            let outcome = self.write(&save);
            let mut record = self.record.lock().unwrap_or_else(PoisonError::into_inner);
            record.pending -= 1;
            record.failure = outcome.as_ref().err().map(|error| format!("{error:#}"));
            if outcome.is_ok() {
                record.revision = save.revision;
            }
            drop(record);
            match &outcome {
                Ok(sentence) => tracing::info!("{sentence}"),
                Err(error) => tracing::error!("{error:#}"),
            }
            (save.reply)(outcome);
        }
    }

    fn write(&mut self, save: &Save) -> Result<String> {
        if save.resets != self.resets {
            if let Some(backup) = self.file.set_aside()? {
                tracing::warn!("the map from before the reset is now {}", backup.display());
            }
            self.resets = save.resets;
        }
        self.file.save(&save.snapshot)?;
        Ok(format!("saved {} markers to {}", save.snapshot.map.markers.len(), self.path.display()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulation::{Recipe, Site};

    #[test]
    fn periodic_saves_do_not_pile_up_behind_a_slow_one() {
        let scene = Recipe::new(Site::Room, 0).simulate();
        let mut engine = Engine::new(scene.settings(), Snapshot::default(), Mode::Mapping);
        scene.frames.iter().for_each(|frame| _ = engine.process(frame));
        let job = engine.take_job().unwrap();
        engine.adopt(job.run()).unwrap();

        let (saves, unanswered) = mpsc::channel();
        let (path, period, tried, record) = (PathBuf::new(), Some(Duration::ZERO), Instant::now(), Arc::default());
        let mut saver = MapSaver { path, mode: Mode::Mapping, is_named: true, period, tried, resets: 0, saves, record };
        (0..10).for_each(|_| saver.save_if_due(&engine));
        assert_eq!(unanswered.try_iter().count(), 1);
    }
}
