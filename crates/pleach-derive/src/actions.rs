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
        (body.sig.ident, body.vis) =
            (format_ident!("__action_{}", method.sig.ident), Visibility::Inherited);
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

/// The type behind a reference, and whether there was one.
fn owned(ty: &Type) -> (&Type, bool) {
    match ty {
        Type::Reference(reference) => (&reference.elem, true),
        _ => (ty, false),
    }
}

fn intercept(
    method: &ImplItemFn,
    body: &Ident,
    name: &str,
    arguments: &[(Ident, Type)],
) -> syn::Block {
    let receiver = method.sig.receiver().map(|receiver| &receiver.self_token);
    let names = arguments.iter().map(|(name, _)| name);
    let encoded = arguments.iter().map(|(name, ty)| {
        let (owned, is_borrowed) = owned(ty);
        let borrow = (!is_borrowed).then(|| quote!(&));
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

fn replay(method: &Ident, name: &str, arguments: &[(Ident, Type)]) -> TokenStream {
    let decoded = arguments.iter().enumerate().map(|(index, (argument, ty))| {
        let (owned, is_borrowed) = owned(ty);
        let argument = argument.unraw().to_string();
        let borrow = is_borrowed.then(|| quote!(&));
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
    let unnameable = signature.inputs.iter().find_map(|input| match input {
        FnArg::Typed(argument) if matches!(*argument.ty, Type::ImplTrait(_)) => {
            Some(argument.ty.span())
        }
        _ => None,
    });
    let (span, message) = if signature.receiver().is_none() {
        (
            signature.ident.span(),
            "an action is a method, so it needs `self`; put other functions in another `impl`",
        )
    } else if let Some(receiver) =
        signature.receiver().filter(|receiver| is_borrowed_mutably(receiver))
    {
        (receiver.span(), "an action takes `self`: edit views are `Copy`, and need no `&mut`")
    } else if let Some(keyword) = &signature.asyncness {
        (
            keyword.span(),
            "an action is one edit, so it cannot be async; use a flow of `pleach-async`",
        )
    } else if matches!(signature.output, ReturnType::Default) {
        (signature.ident.span(), "an action returns `pleach::Result`")
    } else if let Some(span) =
        unnameable.or(signature.generics.type_params().next().map(Spanned::span))
    {
        (span, "an action can be called from JSON, so each argument needs one type")
    } else {
        return Ok(());
    };
    Err(Error::new(span, message))
}
