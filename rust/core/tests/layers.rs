//! The crate's layers: a folder uses only those above it, and no files import one another.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

const LAYERS: [&str; 18] = [
    "error",
    "control",
    "distribution",
    "linalg",
    "divergence",
    "rows",
    "model",
    "observe",
    "solve",
    "simulate",
    "calibrate",
    "fit",
    "infer",
    "estimators",
    "bayes",
    "censored",
    "survival",
    "internal",
];

type Module = Vec<String>;

/// What a file imports for its own use, and what it only passes on, as paths from the root.
#[derive(Default)]
struct File {
    uses: Vec<Module>,
    exports: Vec<Module>,
}

/// The paths of a `use` tree such as `a::{b, c::{d, e}}`.
fn expand(tree: &str) -> Vec<Module> {
    let (mut paths, mut path, mut forks) = (Vec::new(), Module::new(), vec![0]);
    let spaced = tree.replace("::", " ").replace('{', " { ").replace('}', " , } ");
    let mut renamed = false;
    for word in spaced.replace(',', " , ").split_whitespace().chain([","]) {
        let fork = forks[forks.len() - 1];
        match word {
            "{" => forks.push(path.len()),
            "}" => {
                forks.pop();
                path.truncate(forks[forks.len() - 1]);
            }
            "," if path.len() > fork => {
                paths.push(path.clone());
                path.truncate(fork);
            }
            "as" => renamed = true,
            "," => {}
            _ if renamed => renamed = false,
            _ => path.push(word.into()),
        }
    }
    paths
}

fn absolute(path: &[String], module: &[String]) -> Module {
    match path[0].as_str() {
        "crate" => path[1..].to_vec(),
        "super" if path.len() > 1 && path[1] == "super" => {
            absolute(&path[1..], &module[..module.len() - 1])
        }
        "super" => [&module[..module.len() - 1], &path[1..]].concat(),
        _ => [module, path].concat(),
    }
}

fn parse(text: &str, module: &[String]) -> File {
    let code = text.split("#[cfg(test)]\nmod tests").next().unwrap_or_default();
    let mut lines = code.lines().map(str::trim_start).filter(|line| !line.starts_with("//"));
    let mut file = File::default();
    while let Some(line) = lines.next() {
        let public = line.strip_prefix("pub").and_then(|rest| Some(rest.split_once(' ')?.1));
        if let Some(start) = public.unwrap_or(line).strip_prefix("use ") {
            let mut tree = start.to_owned();
            while !tree.ends_with(';') {
                tree.extend(lines.next());
            }
            let list = if public.is_some() { &mut file.exports } else { &mut file.uses };
            list.extend(expand(&tree.replace(';', "")).iter().map(|path| absolute(path, module)));
            continue;
        }
        let words = line.split(|c: char| !(c.is_alphanumeric() || c == '_' || c == ':'));
        for path in words.filter(|word| word.starts_with("crate::") || word.starts_with("super::"))
        {
            file.uses.extend(expand(path).iter().map(|path| absolute(path, module)));
        }
    }
    file
}

fn read(folder: &Path, module: &[String], files: &mut BTreeMap<Module, File>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" || name == "lib" { vec![] } else { vec![name] };
        let module = [module, &own].concat();
        if path.is_dir() {
            read(&path, &module, files);
        } else {
            files.insert(module.clone(), parse(&fs::read_to_string(path).unwrap(), &module));
        }
    }
}

/// The file that defines what a path names, through any re-exports.
fn home(path: &[String], files: &BTreeMap<Module, File>) -> Module {
    let depth = (0..=path.len()).rfind(|&depth| files.contains_key(&path[..depth])).unwrap();
    let module = &path[..depth];
    let passed_on = files[module].exports.iter().find(|export| {
        export.last() == path.get(depth) && export[..] != path[..=depth.min(path.len() - 1)]
    });
    passed_on.map_or(module.to_vec(), |export| home(export, files))
}

/// For each file, the other files that it uses.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut files = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut files);
    let used = |(module, file): (&Module, &File)| {
        let homes = file.uses.iter().map(|path| home(path, &files));
        (module.clone(), homes.filter(|home| home != module && !home.is_empty()).collect())
    };
    files.iter().filter(|(module, _)| !module.is_empty()).map(used).collect()
}

#[test]
fn a_folder_uses_only_those_above_it() {
    let layer = |module: &Module| {
        let position = LAYERS.iter().position(|layer| *layer == module[0]);
        position.unwrap_or_else(|| panic!("give {} a place in LAYERS", module[0]))
    };
    let (mut downward, mut upward) = (0, Vec::new());
    for (module, used) in imports() {
        for other in used {
            downward += usize::from(layer(&other) < layer(&module));
            if layer(&other) > layer(&module) {
                upward.push(format!("{} uses {}", module.join("/"), other.join("/")));
            }
        }
    }
    assert!(downward > 300, "only {downward} imports were understood");
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn no_files_import_one_another() {
    let mut left = imports();
    loop {
        let before = left.clone();
        left.retain(|module, used| {
            used.retain(|other| before.contains_key(other));
            !used.is_empty() && before.values().any(|used| used.contains(module))
        });
        if left.len() == before.len() {
            break;
        }
    }
    let name = |module: &Module| module.join("/");
    let circles = left.iter().map(|(module, used)| (name(module), used.iter().map(name).collect()));
    let circles: Vec<(String, Vec<String>)> = circles.collect();
    assert!(circles.is_empty(), "{circles:?}");
}
