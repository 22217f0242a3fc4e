//! `#[computed]` on a method.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{
    Error, FnArg, Ident, ImplItemFn, Pat, ReturnType, Signature, Type, Visibility, parse_quote,
};

pub fn expand(arguments: TokenStream, method: ImplItemFn) -> syn::Result<TokenStream> {
    validate(arguments, &method)?;
    let mut uncached = method.clone();
    uncached.sig.ident = format_ident!("__compute_{}", method.sig.ident);
    uncached.vis = Visibility::Inherited;
    uncached.attrs.retain(|attribute| !attribute.path().is_ident("doc"));
    let compute = &uncached.sig.ident;

    let ImplItemFn { attrs, vis, mut sig, .. } = method;
    let names: Vec<_> = name_arguments(&mut sig).into_iter().map(|(name, _)| name).collect();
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

/// Puts a plain name in place of each argument's pattern, so that a wrapper can pass it on.
pub fn name_arguments(signature: &mut Signature) -> Vec<(Ident, Type)> {
    let mut arguments = Vec::new();
    for (index, input) in signature.inputs.iter_mut().enumerate() {
        let FnArg::Typed(argument) = input else { continue };
        let name = match &*argument.pat {
            Pat::Ident(binding) => binding.ident.clone(),
            _ => format_ident!("argument{index}"),
        };
        *argument.pat = parse_quote!(#name);
        arguments.push((name, (*argument.ty).clone()));
    }
    arguments
}

fn is_borrowed(ty: &Type) -> bool {
    let Type::Reference(reference) = ty else { return false };
    reference.lifetime.as_ref().is_none_or(|lifetime| lifetime.ident != "static")
}

fn validate(arguments: TokenStream, method: &ImplItemFn) -> syn::Result<()> {
    let signature = &method.sig;
    if !arguments.is_empty() {
        return Err(Error::new(arguments.span(), "`#[computed]` takes no arguments"));
    }
    if signature.receiver().is_none() {
        let message = "a computed value is a method of a view, so it needs `self`";
        return Err(Error::new(signature.ident.span(), message));
    }
    if let Some(keyword) = &signature.asyncness {
        return Err(Error::new(keyword.span(), "a computed value cannot be async"));
    }
    if matches!(signature.output, ReturnType::Default) {
        return Err(Error::new(signature.ident.span(), "a computed value must return something"));
    }
    for input in &signature.inputs {
        if let FnArg::Typed(argument) = input
            && is_borrowed(&argument.ty)
        {
            let message = "arguments are kept as the key of the cache, so they must be owned";
            return Err(Error::new(argument.ty.span(), message));
        }
    }
    Ok(())
}
