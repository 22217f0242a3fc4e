//! `#[computed]` on a method.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, FnArg, ImplItemFn, Pat, ReturnType, Type, Visibility, parse_quote};

pub fn expand(arguments: TokenStream, method: ImplItemFn) -> syn::Result<TokenStream> {
    validate(arguments, &method)?;
    let mut uncached = method.clone();
    uncached.sig.ident = format_ident!("__compute_{}", method.sig.ident);
    uncached.vis = Visibility::Inherited;
    uncached.attrs.retain(|attribute| !attribute.path().is_ident("doc"));
    let compute = &uncached.sig.ident;

    let ImplItemFn { attrs, vis, mut sig, .. } = method;
    let mut names = Vec::new();
    for (index, input) in sig.inputs.iter_mut().enumerate() {
        let FnArg::Typed(argument) = input else { continue };
        let name = match &*argument.pat {
            Pat::Ident(binding) => binding.ident.clone(),
            _ => format_ident!("argument{index}"),
        };
        *argument.pat = parse_quote!(#name);
        names.push(name);
    }
    let receiver = sig.receiver().map(|receiver| &receiver.self_token);
    let body = quote_spanned! {sig.ident.span()=>
        ::pleach::__private::computed::<Self, _, _, _>(&#receiver, (#(#names,)*), |__view, (#(#names,)*)| __view.#compute(#(#names),*))
    };
    Ok(quote! {
        #(#attrs)*
        #[track_caller]
        #vis #sig {
            #body
        }

        #uncached
    })
}

fn is_borrowed(ty: &Type) -> bool {
    matches!(ty, Type::Reference(reference) if reference.lifetime.as_ref().is_none_or(|lifetime| lifetime.ident != "static"))
}

fn validate(arguments: TokenStream, method: &ImplItemFn) -> syn::Result<()> {
    let signature = &method.sig;
    let borrowed = signature.inputs.iter().find_map(|input| match input {
        FnArg::Typed(argument) if is_borrowed(&argument.ty) => Some(&argument.ty),
        _ => None,
    });
    let (span, message) = if !arguments.is_empty() {
        (arguments.span(), "`#[computed]` takes no arguments")
    } else if signature.receiver().is_none() {
        (signature.ident.span(), "a computed value is a method of a view, so it needs `self`")
    } else if let Some(keyword) = &signature.asyncness {
        (keyword.span(), "a computed value cannot be async")
    } else if matches!(signature.output, ReturnType::Default) {
        (signature.ident.span(), "a computed value must return something")
    } else if let Some(ty) = borrowed {
        (ty.span(), "arguments are kept as the key of the cache, so they must be owned")
    } else {
        return Ok(());
    };
    Err(Error::new(span, message))
}
