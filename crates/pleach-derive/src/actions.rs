//! `#[actions]` on an `impl` block of an edit type.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Error, FnArg, Ident, ImplItem, ImplItemFn, ItemImpl, ReturnType, Type, Visibility};

use crate::computed::name_arguments;

pub fn expand(arguments: TokenStream, mut block: ItemImpl) -> syn::Result<TokenStream> {
    if !arguments.is_empty() {
        return Err(Error::new(arguments.span(), "`#[actions]` takes no arguments"));
    }
    if block.trait_.is_some() {
        return Err(Error::new(
            block.self_ty.span(),
            "`#[actions]` goes on an edit type's own `impl`, not on a trait's",
        ));
    }
    let mut names = Vec::new();
    let mut arms = Vec::new();
    let mut bodies = Vec::new();
    for item in &mut block.items {
        let ImplItem::Fn(method) = item else { continue };
        validate(method)?;
        let mut body = method.clone();
        body.sig.ident = format_ident!("__action_{}", method.sig.ident);
        body.vis = Visibility::Inherited;
        body.attrs.retain(|attribute| !attribute.path().is_ident("doc"));

        let name = method.sig.ident.unraw().to_string();
        let arguments = name_arguments(&mut method.sig);
        arms.push(replay(&method.sig.ident, &name, &arguments));
        method.block = intercept(method, &body.sig.ident, &name, &arguments);
        names.push(name);
        bodies.push(ImplItem::Fn(body));
    }
    block.items.extend(bodies);

    let edit = &block.self_ty;
    let (parameters, _, clause) = block.generics.split_for_impl();
    Ok(quote! {
        #block

        #[automatically_derived]
        impl #parameters ::pleach::__private::ActionTable for #edit #clause {
            const NAMES: &'static [&'static str] = &[#(#names),*];

            fn run(self, __name: &str, __arguments: &[::pleach::Json]) -> ::pleach::Result<::pleach::Json> {
                match __name {
                    #(#names => #arms,)*
                    _ => ::std::unreachable!("an action is looked up among the names first"),
                }
            }
        }
    })
}

/// The type that `ty` refers to, or `ty` itself if it is not a reference.
fn without_reference(ty: &Type) -> &Type {
    match ty {
        Type::Reference(reference) => &reference.elem,
        _ => ty,
    }
}

fn is_reference(ty: &Type) -> bool {
    matches!(ty, Type::Reference(_))
}

/// The new body of an action's method, which runs the user's `body` through the middleware.
fn intercept(
    method: &ImplItemFn,
    body: &Ident,
    name: &str,
    arguments: &[(Ident, Type)],
) -> syn::Block {
    let receiver = method.sig.receiver().map(|receiver| &receiver.self_token);
    let names = arguments.iter().map(|(name, _)| name);
    let encoded = arguments.iter().map(|(name, ty)| {
        let owned = without_reference(ty);
        let borrow = (!is_reference(ty)).then(|| quote!(&));
        quote_spanned!(ty.span()=> <#owned as ::pleach::__private::Passed>::to_json(#borrow #name))
    });
    let run = quote_spanned!(method.sig.output.span()=> ::pleach::__private::run_action);
    syn::parse_quote!({
        let __target = ::pleach::__private::target_of::<Self>(&#receiver);
        let __arguments = ::pleach::__private::is_watched(__target).then(|| {
            let __encoded: ::std::vec::Vec<::pleach::Result<::pleach::Json>> = ::std::vec![#(#encoded),*];
            ::std::iter::FromIterator::from_iter(__encoded)
        });
        #run(__target, #name, __arguments, move || #receiver.#body(#(#names),*))
    })
}

/// The match arm that calls an action with arguments in JSON.
fn replay(method: &Ident, name: &str, arguments: &[(Ident, Type)]) -> TokenStream {
    let decoded = arguments.iter().enumerate().map(|(index, (argument, ty))| {
        let owned = without_reference(ty);
        let argument = argument.unraw().to_string();
        let borrow = is_reference(ty).then(|| quote!(&));
        let all = quote!(__arguments);
        quote_spanned!(ty.span()=> #borrow ::pleach::__private::argument::<#owned>(#name, #argument, &#all[#index])?)
    });
    let count = arguments.len();
    quote!({
        ::pleach::__private::count_arguments(#name, __arguments, #count)?;
        ::pleach::__private::Passed::to_json(&self.#method(#(#decoded),*)?)
    })
}

fn is_borrowed_mutably(receiver: &syn::Receiver) -> bool {
    matches!(receiver.kind, syn::ReceiverKind::Reference(_, _, Some(_)))
}

fn validate(method: &ImplItemFn) -> syn::Result<()> {
    let signature = &method.sig;
    let Some(receiver) = signature.receiver() else {
        let message =
            "an action is a method, so it needs `self`; put other functions in another `impl`";
        return Err(Error::new(signature.ident.span(), message));
    };
    if is_borrowed_mutably(receiver) {
        let message = "an action takes `self`: edit views are `Copy`, and need no `&mut`";
        return Err(Error::new(receiver.span(), message));
    }
    if let Some(keyword) = &signature.asyncness {
        let message = "an action is one edit, so it cannot be async; use a flow of `pleach-async`";
        return Err(Error::new(keyword.span(), message));
    }
    if matches!(signature.output, ReturnType::Default) {
        return Err(Error::new(signature.ident.span(), "an action returns `pleach::Result`"));
    }
    if let Some(span) = generic_span(signature) {
        let message = "an action can be called from JSON, so each argument needs one type";
        return Err(Error::new(span, message));
    }
    Ok(())
}

/// The span of the first `impl Trait` argument, or else of the first type parameter.
fn generic_span(signature: &syn::Signature) -> Option<proc_macro2::Span> {
    for input in &signature.inputs {
        if let FnArg::Typed(argument) = input
            && matches!(*argument.ty, Type::ImplTrait(_))
        {
            return Some(argument.ty.span());
        }
    }
    signature.generics.type_params().next().map(Spanned::span)
}
