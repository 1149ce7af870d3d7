//! The rule of docs/design.md: imports point down the layers, and never go round in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use regex_lite::Regex;

use crate::support::build::source;

/// From the bottom up. A file of the library that is in none of these is a plain value, below all.
const LAYERS: [&str; 8] = ["sys", "fallback", "process", "select", "stop", "waiter", "job", "internal"];

type Module = Vec<String>;

/// The code of each module below a directory, without comments and unit tests.
fn modules(directory: &Path, parent: &[String], found: &mut BTreeMap<Module, String>) {
    for path in directory.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let module = [parent, &[name.clone()][..usize::from(!["mod", "lib", "main"].contains(&&*name))]].concat();
        if !path.is_dir() {
            let text = std::fs::read_to_string(path).unwrap();
            let lines = text.split("[cfg(test)]").next().unwrap().lines();
            found.insert(module, lines.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"));
        } else if name != "bin" {
            modules(&path, &module, found);
        }
    }
}

/// Every path into the crate that the code names, from the crate's root.
fn paths(module: &Module, code: &str) -> Vec<Module> {
    let mut paths = Vec::new();
    let pattern = Regex::new(r"\b((?:crate|super|self)(?:::\w+)*)(?:::\{([^}]*)\}|\b)").unwrap();
    for found in pattern.captures_iter(code).filter(|found| found[0].contains("::")) {
        for leaf in found.get(2).map_or("", |leaves| leaves.as_str()).split(',') {
            let mut path = module.clone();
            for part in found[1].split("::").chain(leaf.trim().split("::")) {
                match part {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    "self" | "" => {}
                    name => path.push(name.into()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

/// Which modules each module imports, through the re-exports of the crate's root.
fn imports(directories: &[(PathBuf, &[&str])]) -> BTreeMap<Module, BTreeSet<Module>> {
    let mut code = BTreeMap::new();
    for (directory, parent) in directories {
        modules(directory, &parent.iter().map(|name| name.to_string()).collect::<Vec<_>>(), &mut code);
    }
    let exported = paths(&Vec::new(), &code[&Vec::new()].replace("pub use ", "crate::"));
    let owner = |path: Module| {
        let mut path = exported.iter().find(|export| export.last() == path.first()).cloned().unwrap_or(path);
        while !code.contains_key(&path) {
            path.pop();
        }
        path
    };
    let of = |(module, text): (&Module, &String)| {
        (module.clone(), paths(module, text).into_iter().map(owner).filter(|other| other != module).collect())
    };
    code.iter().map(of).collect()
}

fn library() -> BTreeMap<Module, BTreeSet<Module>> {
    imports(&[(source("src"), &[]), (source("fallback"), &["fallback"])])
}

#[test]
fn no_import_points_up() {
    let layer = |module: &Module| LAYERS.iter().position(|layer| module.first().is_some_and(|first| first == layer));
    let library = library();
    assert!(library.values().flatten().count() > 100);
    for (module, imported) in library.iter().filter(|(module, _)| !module.is_empty()) {
        for other in imported {
            assert!(layer(other) <= layer(module), "{module:?} imports {other:?}");
        }
    }
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let program = |name| imports(&[(source(name), &[]), (source("src/bin/common"), &["common"])]);
    for mut graph in [library(), program("src/bin/after"), program("src/bin/after-init")] {
        // Nothing but the root itself may name what the root defines.
        assert!(graph.values().flatten().all(|module| !module.is_empty()), "{graph:#?}");
        while let Some(leaf) = graph.iter().find(|(_, imported)| imported.iter().all(|it| !graph.contains_key(it))) {
            graph.remove(&leaf.0.clone());
        }
        assert!(graph.is_empty(), "in or above a circle: {:?}", graph.keys());
    }
}

#[test]
fn top_level_holds_what_the_design_lists() {
    for entry in ["Cargo.toml", "README.md", "build.rs", "src", "tests", "fallback"] {
        assert!(source(entry).exists(), "{entry}");
    }
}
