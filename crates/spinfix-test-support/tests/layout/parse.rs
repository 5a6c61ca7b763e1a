//! Builds a [`ModuleTree`] from source files.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Attribute, Expr, Item, Pat, Type, TypeParamBound, UseTree, Visibility};

use crate::tree::{Module, ModulePath, ModuleTree, Reference, child};

/// Gives the text of a file, or `None` if there is no such file.
pub type ReadFile<'a> = &'a dyn Fn(&Path) -> Option<String>;

/// `root` is the crate's `lib.rs` or `main.rs`.
pub fn parse_crate(root: &Path, read: ReadFile<'_>) -> ModuleTree {
    let mut parser = Parser { read, tree: ModuleTree::new() };
    let (file, items) = parser.load(&[root.to_owned()]);
    parser.add(Vec::new(), Module { file, ..Module::default() }, root.parent().unwrap(), &items);
    parser.tree
}

struct Parser<'a> {
    read: ReadFile<'a>,
    tree: ModuleTree,
}

impl Parser<'_> {
    /// Parses the first of these files that exists.
    fn load(&self, candidates: &[PathBuf]) -> (PathBuf, Vec<Item>) {
        let found = candidates.iter().find_map(|file| Some((file, (self.read)(file)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("none of {candidates:?} exists"));
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        (file.clone(), syntax.items)
    }

    /// Adds a module and its children, whose files are in `folder`.
    fn add(&mut self, path: ModulePath, mut module: Module, folder: &Path, items: &[Item]) {
        let mut transports = BTreeSet::new();
        for item in items {
            let Item::Mod(declaration) = item else {
                module.items.extend(name_of(item).map(Ident::to_string));
                Collector { module: &mut module, transports: &mut transports }.visit_item(item);
                continue;
            };
            let name = declaration.ident.to_string();
            let subfolder = folder.join(&name);
            let (file, items) = match &declaration.content {
                Some((_, items)) => (module.file.clone(), items.clone()),
                None => self.load(&[subfolder.with_extension("rs"), subfolder.join("mod.rs")]),
            };
            let is_test = module.is_test || declaration.attrs.iter().any(is_cfg_test);
            // Two declarations with different `cfg`s can have one name.
            let earlier = self.tree.remove(&child(&path, &name)).unwrap_or_default();
            self.add(child(&path, &name), Module { file, is_test, ..earlier }, &subfolder, &items);
        }
        self.tree.insert(path, module);
    }
}

fn name_of(item: &Item) -> Option<&Ident> {
    match item {
        Item::Const(item) => Some(&item.ident),
        Item::Enum(item) => Some(&item.ident),
        Item::Fn(item) => Some(&item.sig.ident),
        Item::Macro(item) => item.ident.as_ref(),
        Item::Static(item) => Some(&item.ident),
        Item::Struct(item) => Some(&item.ident),
        Item::Trait(item) => Some(&item.ident),
        Item::Type(item) => Some(&item.ident),
        Item::Union(item) => Some(&item.ident),
        _ => None,
    }
}

fn is_cfg_test(attribute: &Attribute) -> bool {
    let Ok(list) = attribute.meta.require_list() else { return false };
    let condition = list.tokens.to_string().replace(' ', "");
    list.path.is_ident("cfg") && (condition == "test" || condition.starts_with("all(test,"))
}

/// Collects what one module's items refer to.
struct Collector<'a> {
    module: &'a mut Module,
    /// The type parameters, fields and variables that are known to be transports.
    transports: &'a mut BTreeSet<String>,
}

impl Collector<'_> {
    fn add_reference(&mut self, segments: Vec<String>, line: usize, is_import: bool) {
        if let [.., owner, method] = &segments[..]
            && is_read_or_write(method)
            && self.is_transport(owner)
        {
            self.module.transport_calls.push(line);
        }
        self.module.references.push(Reference { segments, line, is_import });
    }

    fn add_use(&mut self, prefix: &[String], tree: &UseTree) {
        let (name, alias) = match tree {
            UseTree::Path(path) => return self.add_use(&child(prefix, &path.ident.to_string()), &path.tree),
            UseTree::Group(group) => return group.items.iter().for_each(|tree| self.add_use(prefix, tree)),
            UseTree::Glob(glob) => {
                self.module.globs.push(prefix.to_vec());
                return self.add_reference(prefix.to_vec(), glob.span().start().line, true);
            }
            UseTree::Name(name) => (&name.ident, None),
            UseTree::Rename(rename) => (&rename.ident, Some(rename.rename.to_string())),
        };
        let segments = if name == "self" { prefix.to_vec() } else { child(prefix, &name.to_string()) };
        let alias = alias.unwrap_or_else(|| segments.last().unwrap().clone());
        self.module.imports.entry(alias).or_insert_with(|| segments.clone());
        self.add_reference(segments, name.span().start().line, true);
    }

    /// Finds paths and method calls in the input of a macro or an attribute, which `syn` does not parse.
    fn scan_tokens(&mut self, prefix: &[String], tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is_punct = |at: usize, wanted| matches!(tokens.get(at), Some(TokenTree::Punct(punct)) if punct.as_char() == wanted);
        let mut path = prefix.to_vec();
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Ident(name) if at > 0 && is_punct(at - 1, '.') && !is_punct(at + 1, ':') => {
                    let receiver = tokens[..at].iter().rfind(|token| matches!(token, TokenTree::Ident(_)));
                    if is_read_or_write(&name.to_string())
                        && receiver.is_some_and(|receiver| self.is_transport(&receiver.to_string()))
                    {
                        self.module.transport_calls.push(name.span().start().line);
                    }
                }
                TokenTree::Ident(name) => {
                    path.push(name.to_string());
                    if !(is_punct(at + 1, ':') && is_punct(at + 2, ':')) {
                        self.add_reference(path.clone(), name.span().start().line, false);
                        path = prefix.to_vec();
                    }
                }
                TokenTree::Group(group) => {
                    // In `a::{b, c}`, the path so far is the prefix of each path in the braces.
                    let inner_prefix = if group.delimiter() == Delimiter::Brace { &path[..] } else { &[] };
                    self.scan_tokens(inner_prefix, group.stream());
                    path = prefix.to_vec();
                }
                TokenTree::Punct(punct) if punct.as_char() == ':' => {}
                // Such as the `<` of `a::b::<T>`.
                _ if path.len() > prefix.len() => {
                    self.add_reference(path.clone(), token.span().start().line, false);
                    path = prefix.to_vec();
                }
                _ => {}
            }
        }
    }

    /// Without type inference, a transport is known by its name, or by a declaration earlier in the same module.
    fn is_transport(&self, name: &str) -> bool {
        name.to_lowercase().ends_with("transport") || self.transports.contains(name)
    }

    fn has_transport_bound<'b>(&self, bounds: impl IntoIterator<Item = &'b TypeParamBound>) -> bool {
        bounds.into_iter().any(|bound| matches!(bound, TypeParamBound::Trait(bound) if self.is_transport(&last_name(&bound.path))))
    }

    fn is_transport_type(&self, ty: &Type) -> bool {
        match ty {
            Type::Reference(reference) => self.is_transport_type(&reference.elem),
            Type::ImplTrait(ty) => self.has_transport_bound(&ty.bounds),
            Type::Path(ty) => self.is_transport(&last_name(&ty.path)),
            _ => false,
        }
    }

    fn is_transport_value(&self, value: &Expr) -> bool {
        match value {
            Expr::Reference(reference) => self.is_transport_value(&reference.expr),
            Expr::Path(path) => self.is_transport(&last_name(&path.path)),
            Expr::Field(field) => {
                matches!(&field.member, syn::Member::Named(name) if self.is_transport(&name.to_string()))
            }
            Expr::MethodCall(call) => self.is_transport(call.method.to_string().trim_end_matches("_mut")),
            _ => false,
        }
    }
}

fn is_read_or_write(method: &str) -> bool {
    matches!(method, "read" | "write")
}

fn last_name(path: &syn::Path) -> String {
    path.segments.last().unwrap().ident.to_string()
}

impl<'ast> Visit<'ast> for Collector<'_> {
    fn visit_item_use(&mut self, item: &'ast syn::ItemUse) {
        self.add_use(&[], &item.tree);
    }

    fn visit_path(&mut self, path: &'ast syn::Path) {
        let segments = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        self.add_reference(segments, path.segments[0].ident.span().start().line, false);
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.visit_path(&call.path);
        self.scan_tokens(&[], call.tokens.clone());
    }

    fn visit_meta_list(&mut self, list: &'ast syn::MetaList) {
        self.scan_tokens(&[], list.tokens.clone());
    }

    /// An exported macro expands in other crates, where it can only use the public names in `lib.rs`.
    fn visit_item_macro(&mut self, item: &'ast syn::ItemMacro) {
        if !item.attrs.iter().any(|attribute| attribute.path().is_ident("macro_export")) {
            visit::visit_item_macro(self, item);
        }
    }

    /// The path in `pub(in crate::engine)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast Visibility) {}

    fn visit_field(&mut self, field: &'ast syn::Field) {
        if !matches!(field.vis, Visibility::Inherited) {
            self.module.visible_fields.push(field.vis.span().start().line);
        }
        if self.is_transport_type(&field.ty) {
            self.transports.extend(field.ident.as_ref().map(Ident::to_string));
        }
        visit::visit_field(self, field);
    }

    fn visit_type_param(&mut self, parameter: &'ast syn::TypeParam) {
        if self.has_transport_bound(&parameter.bounds) {
            self.transports.insert(parameter.ident.to_string());
        }
        visit::visit_type_param(self, parameter);
    }

    fn visit_predicate_type(&mut self, predicate: &'ast syn::PredicateType) {
        if let Type::Path(ty) = &predicate.bounded_ty
            && self.has_transport_bound(&predicate.bounds)
        {
            self.transports.insert(last_name(&ty.path));
        }
        visit::visit_predicate_type(self, predicate);
    }

    fn visit_pat_type(&mut self, typed: &'ast syn::PatType) {
        if let Pat::Ident(variable) = &*typed.pat
            && self.is_transport_type(&typed.ty)
        {
            self.transports.insert(variable.ident.to_string());
        }
        visit::visit_pat_type(self, typed);
    }

    fn visit_local(&mut self, local: &'ast syn::Local) {
        if let (Pat::Ident(variable), Some(value)) = (&local.pat, &local.init)
            && self.is_transport_value(&value.expr)
        {
            self.transports.insert(variable.ident.to_string());
        }
        visit::visit_local(self, local);
    }

    fn visit_expr_method_call(&mut self, call: &'ast syn::ExprMethodCall) {
        if is_read_or_write(&call.method.to_string()) && self.is_transport_value(&call.receiver) {
            self.module.transport_calls.push(call.method.span().start().line);
        }
        visit::visit_expr_method_call(self, call);
    }
}
